WITH tables AS (SELECT name FROM sqlite_master WHERE type = 'table')
-- An integer primary key is the row id, and has no entry among the indexes.
SELECT tables.name || ' unique ' || group_concat(part.name)
FROM tables, pragma_table_info(tables.name) AS part
WHERE part.pk
GROUP BY tables.name
UNION ALL
SELECT tables.name || ' unique ' || (SELECT group_concat(name) FROM pragma_index_info(entry.name))
FROM tables, pragma_index_list(tables.name) AS entry
WHERE entry."unique" AND NOT entry.partial
UNION ALL
SELECT tables.name || ' references ' || entry."table"
FROM tables, pragma_foreign_key_list(tables.name) AS entry
WHERE NOT EXISTS (SELECT 1 FROM pragma_foreign_key_check(tables.name))
