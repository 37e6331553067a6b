-- A script for redis_exporter's --script option. It exports the INFO fields that only listpackd
-- has, as redis_script_values{key="..."}.
local info, result = redis.call("INFO", "memory"), {}
for _, name in ipairs({"spill_max", "list_spilled_bytes", "spilled_value_bytes",
                       "list_spill_read_errors", "list_spill_write_errors"}) do
    table.insert(result, name)
    table.insert(result, string.match(info, "\n" .. name .. ":(%d+)"))
end
return result
