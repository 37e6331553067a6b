/* The templates of the requests that the clients send. Add a line here for each new command.
 *
 * Jobs only move between queues or go to workers, so that each one can be tracked. Commands that
 * copy or destroy data work on other keys. */
#include "tests/simulation/world.h"

#include <stdio.h>

/* In a form, %Q is a queue, %J a new job, %T a timeout, %K another key, %V a value, %N a number, %C
 * a count, %M some milliseconds, %E an end and %D a database. %W is a queue where one job ends a
 * wait. %S is a stream, %I a recent ID and %B a timeout in milliseconds. %L is a member that
 * is long enough to go cold. */
/* clang-format off */
static const char *const for_everyone[] = {
    "RPUSH %Q %J", "LPUSH %Q %J", "RPUSH %Q %J %J %J %J %J %J", "LPUSH %Q %J %J", "PEXPIRE %Q %M",
    "PERSIST %Q", "RENAMENX %Q %Q", "MOVE %Q %D", "SWAPDB 0 1", "SELECT %D", "LLEN %Q", "MULTI",
    "MULTI", "WATCH %Q %K", "DISCARD", "RESET", "NOSUCH",
    ("EVAL \"redis.call('rpush', KEYS[1], ARGV[1]) return redis.call('lpush', KEYS[2], ARGV[2])\" "
     "2 %Q %Q %J %J"),
};

static const char *const for_workers[] = {
    "LPOP %Q", "RPOP %Q %C", "LMPOP 2 %Q %Q %E COUNT %C", "BLPOP %W %T", "BRPOP %Q %W %T",
    "BLMPOP %T 2 %W %Q %E COUNT %C",
    ("EVAL \"return {redis.call('lpop', KEYS[1]), redis.pcall('blmpop', 0, 1, KEYS[2], 'left')}\" "
     "2 %Q %Q"),
};

static const char *const for_movers[] = {
    "LMOVE %Q %Q %E %E", "RPOPLPUSH %Q %Q", "BLMOVE %W %Q %E %E %T", "BRPOPLPUSH %W %Q %T",
    "LMOVEM %Q %Q %E %E COUNT %C OBO", "BLMOVEM %Q %Q %E %E %T EXACTLY %C BULK",
    "LMMOVE %Q 2 %Q %Q %E %E", "BLMMOVE %Q 3 %Q %W %Q %E %E %T", "SORT %Q ALPHA",
    ("EVAL \"local job = redis.call('rpop', KEYS[1]) redis.call('select', ARGV[1]) "
     "if job then redis.call('lpush', KEYS[2], job) end error('afterwards')\" 2 %Q %Q %D"),
};

static const char *const on_other_keys[] = {
    "SET %K %V", "SET %K %V PX %M", "SET %K %V KEEPTTL GET", "GETEX %K PX %M", "GETDEL %K",
    "SET %K %L", "SET %K %L PX 100000", "MSET %K %L %K %L", "TOUCH %K",
    "PFADD %K %V", "PFCOUNT %K", "PFMERGE %K %K",
    "INCR %K", "INCRBYFLOAT %K 0.1", "APPEND %K %V", "SETRANGE %K %C %V", "MSETNX %K %V %K %V",
    "DEL %K %K", "PEXPIRE %K %N", "PEXPIRE %K %M", "RENAME %K %K", "COPY %K %K DB %D REPLACE",
    "RANDOMKEY", "KEYS *", "RPUSH %K %V %V %V", "LINSERT %K BEFORE %V %V", "LREM %K %N %V",
    "RPUSH %K %V %V %V %V %V %V %V %V %V", "LPOS %K %V COUNT 0", "LRANGE %K %N %N", "DUMP %K",
    "LSET %K %N %V", "LTRIM %K %N %N", "LPUSHBOUND %K %C EVICT %V %V", "BLMOVE %K %K %E %E %T",
    "SORT %K ALPHA STORE %K", "HSET %K %V %V %V %V", "HDEL %K %V", "LINSERTAT %K %N %V",
    "HGETALL %K", "HSET %K %V %V", "HSETNX %K %V %V", "HINCRBY %K %V 1", "ZREM %K %V", "MGET %K %K",
    "SORT %K BY nosort GET k* GET k*->v2 STORE %K", "LREMAT %K %N", "HINCRBYFLOAT %K %V 0.1", "SADD %K %V %V %V", "SPOP %K", "SPOP %K %C",
    "SMOVE %K %K %V", "SUNIONSTORE %K %K %K", "ZADD %K %N %V %N %V", "ZINCRBY %K 0.1 %V",
    "ZPOPMAX %K %C", "BZPOPMIN %K %K %T", "ZREMRANGEBYSCORE %K %N %N",
    "BZMPOP %T 2 %K %K MAX COUNT %C", "ZUNIONSTORE %K 2 %K %K WEIGHTS 0.1 %N", "SETBIT %K %C 1",
    "ZADD %K 1 %L %C %L 1 %L", "ZADD %K %C %L 1 %L 1 %L 1 %L", "ZREM %K %L",
    "ZRANGESTORE %K %K %N %N", "BITFIELD %K OVERFLOW FAIL INCRBY u2 %C %N", "BITOP XOR %K %K %K",
    ("EVAL \"redis.pcall('spop', KEYS[1]) redis.call('pexpire', KEYS[2], ARGV[1]) "
     "return redis.call('incrbyfloat', KEYS[2], math.random())\" 2 %K %K %M"),
};

static const char *const on_streams[] = {
    "XADD %S * f %V", "XADD %S * %V %V", "XADD %S MAXLEN ~ %C * f %V", "XADD %S %I f %V",
    "XADD %S MINID ~ %I LIMIT %C * f %V", "XTRIM %S MINID %I", "XTRIM %S MAXLEN ~ %C", "XDEL %S %I",
    "XSETID %S %I", "XGROUP CREATE %S g 0 MKSTREAM", "XGROUP CREATE %S g $ MKSTREAM",
    "XGROUP SETID %S g %I", "XGROUP DESTROY %S g", "XGROUP DELCONSUMER %S g %C", "PEXPIRE %S %M",
    "XREADGROUP GROUP g %C COUNT %C BLOCK %B STREAMS %S >", "XREADGROUP GROUP g %C STREAMS %S 0",
    "XREADGROUP GROUP g %C BLOCK %B NOACK STREAMS %S >", "XREADGROUP GROUP g %C STREAMS %S >",
    "XREAD BLOCK %B STREAMS %S %S $ $", "XACK %S g %I %I", "XAUTOCLAIM %S g %C %M 0 COUNT %C",
    "XCLAIM %S g %C %C %I %I FORCE LASTID %I", "COPY %S %S REPLACE",
    "XREADGROUP GROUP g %C COUNT %C BLOCK %B CLAIM %M STREAMS %S >", "XTRIM %S MAXLEN %C ACKED",
    "XADD %S DELREF MAXLEN %C * f %V", "XADD %S ACKED MINID %I * f %V",
    "XRANGE %S %I +", "XINFO STREAM %S", "XREADGROUP GROUP g %C COUNT 1 STREAMS %S %S > >",
    "XDELEX %S DELREF IDS 2 %I %I", "XACKDEL %S g ACKED IDS 2 %I %I",
};
/* clang-format on */

static void fill_in(struct client *client, char mark, struct buffer *line)
{
    struct world *world = client->world;
    size_t choice = choose(world, 60);
    switch (mark) {
    case 'W':
        snprintf(client->awaited, sizeof client->awaited, "q%zu", choice % world->queues);
        buffer_printf(line, "%s", client->awaited);
        break;
    case 'J':
        world->jobs[world->job_count] = (struct job){JOB_OFFERED, client};
        buffer_printf(line, "job:%zu.", world->job_count++);
        break;
    case 'T':
    case 'B':
        client->wait_ends_ms = choice % 4 ? world->now_ms + 125 * (int64_t)(choice % 4) : INT64_MAX;
        buffer_printf(line, mark == 'T' ? "0.%03zu" : "%zu", 125 * (choice % 4));
        break;
    case 'I':
        buffer_printf(line, "%lld-%zu", (long long)(choice % 4 ? world->now_ms : world->earlier_ms),
                      choice / 20);
        break;
    case 'S': buffer_printf(line, "s%d", choice < 10); break;
    case 'Q': buffer_printf(line, "q%zu", choice % world->queues); break;
    case 'K': buffer_printf(line, "k%zu", choice % 3); break;
    case 'V':
        buffer_printf(line, choice % 2 ? "%zu" : choice % 4 ? "v%zu" : "long%070zu", choice % 6);
        break;
    case 'L': buffer_printf(line, "long%070zu", choice % 12); break;
    case 'N': buffer_printf(line, "%d", (int)(choice % 6) - 2); break;
    case 'C': buffer_printf(line, "%zu", 1 + choice % 3); break;
    case 'M': buffer_printf(line, "%zu", 1 + 5 * choice); break;
    case 'E': buffer_printf(line, choice % 2 ? "LEFT" : "RIGHT"); break;
    case 'D': buffer_printf(line, "%zu", choice % DATABASES); break;
    default: fail(world, "a form has only known marks");
    }
}

#define ONE_OF(forms) (forms)[choose(world, COUNT_OF(forms))]

static void fill_in_all(struct client *client, const char *form, struct buffer *line)
{
    client->awaited[0] = '\0';
    for (; *form; form++) {
        if (*form == '%')
            fill_in(client, *++form, line);
        else
            buffer_append(line, form, 1);
    }
}

void invent_request(struct client *client, struct buffer *line)
{
    struct world *world = client->world;
    size_t kind = choose(world, 14);
    const char *form = kind < 3 && client->session.transaction ? "EXEC"
                       : kind < 4                              ? ONE_OF(for_everyone)
                       : kind < 7                              ? ONE_OF(on_other_keys)
                       : kind >= 10                            ? ONE_OF(on_streams)
                       : client->is_worker                     ? ONE_OF(for_workers)
                                                               : ONE_OF(for_movers);
    fill_in_all(client, form, line);
}

void invent_pop(struct client *client, struct buffer *line)
{
    static const char *const forms[] = {
        "LPOP %Q",   "RPOP %Q", "LPOP %Q %C", "LMPOP 2 %Q %Q %E COUNT %C",
        "SELECT %D", "MULTI",   "EXEC"};
    struct world *world = client->world;
    fill_in_all(client, ONE_OF(forms), line);
}
