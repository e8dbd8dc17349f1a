SELECT indrelid::regclass || ' unique ' || string_agg(attname, ',' ORDER BY place)
FROM pg_index
CROSS JOIN unnest(indkey) WITH ORDINALITY AS part (number, place)
JOIN pg_attribute ON attrelid = indrelid AND attnum = number
JOIN pg_class ON oid = indrelid
WHERE indisunique AND indisvalid AND indpred IS NULL
  AND relnamespace = 'public'::regnamespace
  -- An unlogged table loads faster, and is empty after a crash.
  AND relpersistence = 'p'
GROUP BY indrelid, indexrelid
UNION ALL
SELECT conrelid::regclass || ' references ' || confrelid::regclass
FROM pg_constraint
WHERE contype = 'f' AND convalidated
  AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgconstraint = pg_constraint.oid AND tgenabled = 'D')
