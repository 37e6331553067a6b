#include "server/engine/table/key_flags.h"

enum {
    READS = KEY_RO | KEY_ACCESS,
    EDITS = KEY_RW | KEY_ACCESS | KEY_UPDATE,
    TAKES = KEY_RW | KEY_ACCESS | KEY_DELETE,
    ADDS = KEY_RW | KEY_INSERT,
    REPLACES = KEY_OW | KEY_UPDATE,
};

/* A command that is not listed here gets READS if it is a read, and EDITS otherwise. Those defaults
 * require the most rights, so a new command is safe without an entry. */
static const struct {
    struct key_flags flags;
    const char *commands;
} exceptions[] = {
    {{KEY_RO, KEY_RO},
     "exists hexists hlen hstrlen llen memory|usage object|encoding scard sismember strlen touch "
     "type watch xlen zcard"},
    {{READS, READS}, "xreadgroup"},
    {{ADDS, ADDS},
     "append hsetnx linsert linsertat lpush lpushx pfadd qdelay rpush rpushx sadd xgroup|create "
     "xgroup|createconsumer"},
    {{ADDS | KEY_DELETE}, "lpushbound rpushbound"},
    {{KEY_RW | KEY_UPDATE},
     "expire expireat hmset hset lset persist pexpire pexpireat setrange xack xadd xclaim "
     "xgroup|setid xsetid zadd"},
    {{KEY_RW | KEY_UPDATE | KEY_DELETE}, "xackdel"},
    {{KEY_RW | KEY_DELETE},
     "hdel lrem ltrim srem xautoclaim xdel xdelex xgroup|delconsumer xgroup|destroy xtrim zrem "
     "zremrangebylex zremrangebyrank zremrangebyscore"},
    {{TAKES, TAKES},
     "blmpop blpop brpop bzmpop bzpopmax bzpopmin getdel lmpop lpop lremat rpop spop zmpop zpopmax "
     "zpopmin"},
    {{KEY_RM | KEY_DELETE, KEY_RM | KEY_DELETE}, "del unlink"},
    {{REPLACES, REPLACES}, "mset psetex restore set setex"},
    {{KEY_OW | KEY_INSERT, KEY_OW | KEY_INSERT}, "msetnx setnx"},
    {{TAKES, ADDS}, "blmove blmovem brpoplpush lmove lmovem rpoplpush smove"},
    {{ADDS, TAKES}, "blmmove lmmove"},
    {{TAKES, REPLACES}, "rename"},
    {{TAKES, KEY_OW | KEY_INSERT}, "renamenx"},
    {{READS, REPLACES}, "copy sort"},
    {{REPLACES, READS},
     "bitop sdiffstore sunionstore zdiffstore zinterstore zrangestore zunionstore"},
    {{KEY_RW | KEY_UPDATE, READS}, "sinterstore"},
    {{KEY_RW | KEY_ACCESS, KEY_RW | KEY_ACCESS}, "pfcount"},
    {{ADDS | KEY_ACCESS, READS}, "pfmerge"},
};

const char *key_flag_name(int bit)
{
    static const char *const names[KEY_FLAG_COUNT] = {"RO",     "RW",     "OW",     "RM",
                                                      "access", "update", "insert", "delete"};
    return names[bit];
}

struct key_flags key_flags_of_row(const struct command_row *row)
{
    for (size_t i = 0; i < COUNT_OF(exceptions); i++)
        if (slice_is_among(slice_of(row->name), exceptions[i].commands))
            return exceptions[i].flags;
    return row->flags & CMD_READ ? (struct key_flags){READS, READS}
                                 : (struct key_flags){EDITS, EDITS};
}

struct key_flags key_flags_of_set(const struct request *request)
{
    for (size_t at = 3; at < request->argc; at++)
        if (slice_is(command_word(request, at), "get"))
            return (struct key_flags){EDITS};
    return (struct key_flags){REPLACES};
}

struct key_flags key_flags_of_bitfield(const struct request *request)
{
    size_t at = 2;
    while (slice_is(command_word(request, at), "get") ||
           slice_is(command_word(request, at), "overflow"))
        at += slice_is(command_word(request, at), "get") ? 3 : 2;
    return (struct key_flags){at == request->argc ? READS : EDITS};
}
