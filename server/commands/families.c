#include "server/commands/families.h"

void families_add(struct command_table *table)
{
    COMMAND_TABLE_ADD(table, list);
    COMMAND_TABLE_ADD(table, list_edit);
    COMMAND_TABLE_ADD(table, list_pop);
    COMMAND_TABLE_ADD(table, list_move);
    COMMAND_TABLE_ADD(table, queue_take);
    COMMAND_TABLE_ADD(table, queue);
    COMMAND_TABLE_ADD(table, keys);
    COMMAND_TABLE_ADD(table, expiry);
    COMMAND_TABLE_ADD(table, scan);
    COMMAND_TABLE_ADD(table, sort);
    COMMAND_TABLE_ADD(table, string);
    COMMAND_TABLE_ADD(table, bits);
    COMMAND_TABLE_ADD(table, bitfield);
    COMMAND_TABLE_ADD(table, hyperloglog);
    COMMAND_TABLE_ADD(table, hash);
    COMMAND_TABLE_ADD(table, set);
    COMMAND_TABLE_ADD(table, set_combine);
    COMMAND_TABLE_ADD(table, zset);
    COMMAND_TABLE_ADD(table, zset_range);
    COMMAND_TABLE_ADD(table, zset_combine);
    COMMAND_TABLE_ADD(table, stream_entries);
    COMMAND_TABLE_ADD(table, stream_delete);
    COMMAND_TABLE_ADD(table, stream_read);
    COMMAND_TABLE_ADD(table, stream_pending);
    COMMAND_TABLE_ADD(table, stream_groups);
    COMMAND_TABLE_ADD(table, transaction);
    COMMAND_TABLE_ADD(table, pubsub);
    COMMAND_TABLE_ADD(table, connection);
    COMMAND_TABLE_ADD(table, databases);
    COMMAND_TABLE_ADD(table, introspection);
    COMMAND_TABLE_ADD(table, diagnostics);
    COMMAND_TABLE_ADD(table, latency);
}
