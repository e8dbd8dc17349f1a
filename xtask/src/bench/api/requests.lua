-- wrk's script for the data API. Its arguments are one of:
--   read PATH FIRST LAST   GET the path, with a random number from the range in place of `:key`
--   write ROWS STATIONS    POST so many new observations, spread over the stations
-- The peers' script draws the same few keys in every thread and run; pgbench draws from all.

local threads = 0

function setup(thread)
    thread:set("thread_number", threads)
    threads = threads + 1
end

local function reader(path, first, last)
    math.randomseed(os.time() * 16 + thread_number)
    local before, after = wrk.format("GET", path):match("^(.-):key(.*)$")
    if not before then
        local fixed = wrk.format("GET", path)
        return function() return fixed end
    end
    return function() return before .. math.random(first, last) .. after end
end

local function writer(rows, stations)
    wrk.headers["Content-Type"] = "application/json"
    -- Each thread has a millennium of its own, after the imported year.
    local start = os.time({ year = 2100 + 1000 * thread_number, month = 1, day = 1 })
    local written = 0
    return function()
        local batch = {}
        for index = 1, rows do
            local date = os.date("!%Y-%m-%d", start + math.floor(written / stations) * 86400)
            batch[index] = string.format('{"station_id":%d,"date":"%s","temp":%.1f,"temp_attrs":24}',
                written % stations + 1, date, written % 1000 / 10)
            written = written + 1
        end
        local body = rows == 1 and batch[1] or "[" .. table.concat(batch, ",") .. "]"
        return wrk.format("POST", "/observation/", nil, body)
    end
end

local next_request

function init(arguments)
    if arguments[1] == "read" then
        next_request = reader(arguments[2], tonumber(arguments[3]), tonumber(arguments[4]))
    else
        next_request = writer(tonumber(arguments[2]), tonumber(arguments[3]))
    end
end

function request()
    return next_request()
end

function done(summary, latency)
    local errors = 0
    for _, count in pairs(summary.errors) do
        errors = errors + count
    end
    print(string.format("replies=%d rps=%.3f p50_ms=%.3f p99_ms=%.3f errors=%d",
        summary.requests, summary.requests * 1e6 / summary.duration,
        latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, errors))
end
