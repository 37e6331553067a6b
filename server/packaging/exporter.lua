#!lua flags=no-writes,allow-stale
-- A script for redis_exporter's --script option. It exports the INFO fields that only listpackd
-- has, as redis_script_values{key="..."}. On Redis it exports nothing.
local info, result = redis.call("INFO", "memory", "persistence", "replication"), {}
for _, name in ipairs({"spill_max", "list_spilled_bytes", "spilled_value_bytes",
                       "list_spill_read_errors", "list_spill_write_errors", "rescue_files",
                       "writes_refused"}) do
    local value = string.match(info, "\n" .. name .. ":(%d+)")
    if value then
        table.insert(result, name)
        table.insert(result, value)
    end
end
return result
