#include "server/commands/queue/schedule.h"

#include "core/base/hash.h"
#include "core/base/number.h"

enum { DIGIT_BITS = 6, NUMBER_DIGITS = 11, TAG_DIGITS = SCHEDULE_ID_SIZE - NUMBER_DIGITS };
enum { IDS_PER_MS = 1 << 20 };

/* The base-64 digits of an id, in ASCII order so that ids sort by their number. */
static const char id_digits[] = "-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";
/* About 30,000 years, so that every due time is exact as a score, which is a double. */
static const int64_t longest_delay_ms = 1000000000000000;
static const double latest_score = 0x1p53;

bool schedule_arg_due(struct call *call, size_t index, int64_t least, int64_t *due_ms)
{
    int64_t delay;
    if (!call_integer_within(call, index, least, longest_delay_ms, &delay))
        return false;
    /* `now` is rounded down to a millisecond, so add one to make sure that no job is due early. */
    *due_ms = call->now + delay + (delay > 0);
    return true;
}

/* Members */

static void write_digits(char *to, size_t count, uint64_t number)
{
    for (; count-- > 0; number >>= DIGIT_BITS)
        to[count] = id_digits[number % (1 << DIGIT_BITS)];
}

static void write_new_id(struct call *call, char id[SCHEDULE_ID_SIZE])
{
    struct job_ids *ids = &call->engine->job_ids;
    if (ids->last == 0)
        ids->tag = hash_secret();
    ids->last = MAX(ids->last + 1, (uint64_t)call->now * IDS_PER_MS);
    write_digits(id, NUMBER_DIGITS, ids->last);
    write_digits(id + NUMBER_DIGITS, TAG_DIGITS, ids->tag);
}

static bool starts_with_id(struct slice member)
{
    if (member.length <= SCHEDULE_ID_SIZE || member.data[SCHEDULE_ID_SIZE] != ':')
        return false;
    return strspn(member.data, id_digits) == SCHEDULE_ID_SIZE; /* The colon ends the scan. */
}

bool schedule_read(const struct map_item *item, struct scheduled_job *job)
{
    double score = zset_score(item);
    if (!(score >= 0 && score <= latest_score) || score != (double)(int64_t)score ||
        !starts_with_id(item->name))
        return false;
    const char *digits = item->name.data + SCHEDULE_ID_SIZE + 1;
    const char *end = item->name.data + item->name.length;
    const char *colon = memchr(digits, ':', MIN((size_t)(end - digits), DECIMAL_SIZE));
    if (!colon ||
        !number_parse_integer((struct slice){digits, (size_t)(colon - digits)}, &job->deliveries))
        return false;
    job->text = (struct slice){colon + 1, (size_t)(end - colon - 1)};
    return job->deliveries >= 0 && job->deliveries < INT64_MAX - 1;
}

bool schedule_fail_foreign(struct call *call, const struct key *schedule)
{
    reply_error(call->out,
                "ERR the schedule '%.*s' has a member that QTAKE, QDELAY or QDEFER did not write",
                (int)MIN(schedule->name.length, 128), schedule->name.data);
    return false;
}

/* Looking up jobs */

size_t schedule_count_due(const struct key *schedule, int64_t now_ms)
{
    if (!schedule->ref || zset_lowest_score(*schedule->ref) > (double)now_ms)
        return 0;
    return zset_count_up_to(*schedule->ref, (double)now_ms);
}

struct search {
    struct zset_bound bound;
    enum receipt_state state;
};

/* Checks whether the member at the receipt's position has the receipt's score and id. */
static void match(const struct map_item *item, void *context)
{
    struct search *search = context;
    if (zset_score(item) == search->bound.score && item->name.length >= SCHEDULE_ID_SIZE &&
        memcmp(item->name.data, search->bound.member.data, SCHEDULE_ID_SIZE) == 0)
        search->state =
            schedule_read(item, &(struct scheduled_job){0}) ? RECEIPT_VALID : RECEIPT_FAILED;
}

enum receipt_state schedule_find(struct call *call, const struct key *schedule,
                                 struct slice receipt, size_t *rank)
{
    int64_t due_ms;
    if (!schedule->ref || receipt.length <= SCHEDULE_ID_SIZE)
        return RECEIPT_STALE;
    struct slice digits = {receipt.data, receipt.length - SCHEDULE_ID_SIZE - 1};
    if (digits.data[digits.length] != ':' || !number_parse_integer(digits, &due_ms))
        return RECEIPT_STALE;
    struct search search = {{(double)due_ms, {digits.data + digits.length + 1, SCHEDULE_ID_SIZE}}};
    if (!call_check_read(call, zset_rank(*schedule->ref, &search.bound, rank)) ||
        (*rank < map_length(*schedule->ref) &&
         !call_check_read(call, zset_each(*schedule->ref, *rank, 1, true, match, &search))))
        return RECEIPT_FAILED;
    if (search.state == RECEIPT_FAILED)
        schedule_fail_foreign(call, schedule);
    return search.state;
}

/* Adding and removing jobs */

static char *put(char *to, struct slice text)
{
    memcpy(to, text.data, text.length);
    return to + text.length;
}

/* Builds the member for a job in `room`. The caller frees room->heap. */
static struct slice member_for(struct scheduled_job job, const struct receipt *receipt,
                               struct scratch *room)
{
    char digits[DECIMAL_SIZE];
    struct slice id = {receipt->text + receipt->length - SCHEDULE_ID_SIZE, SCHEDULE_ID_SIZE};
    struct slice deliveries = number_format_integer(job.deliveries, digits), colon = slice_of(":");
    size_t length = id.length + 1 + deliveries.length + 1 + job.text.length;
    char *member = mem_scratch(room, length), *end = member;
    const struct slice parts[] = {id, colon, deliveries, colon, job.text};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        end = put(end, parts[i]);
    return (struct slice){member, length};
}

bool schedule_add(struct call *call, struct key *schedule, struct scheduled_job job, int64_t due_ms,
                  struct receipt *receipt, struct zset_change *change)
{
    char digits[DECIMAL_SIZE];
    struct slice score = number_format_integer(due_ms, digits);
    write_new_id(call, put(put(receipt->text, score), slice_of(":")));
    receipt->length = score.length + 1 + SCHEDULE_ID_SIZE;

    struct scratch room;
    call_create(call, schedule, ENTRY_ZSET, call->argc);
    const struct read_fault *fault =
        zset_set(schedule->ref, member_for(job, receipt, &room), (double)due_ms,
                 call_map_limits(call, ENTRY_ZSET), change);
    mem_free(room.heap);
    return call_check_read(call, fault);
}

void schedule_journal_add(struct call *call, struct slice schedule, struct scheduled_job job,
                          const struct receipt *receipt)
{
    if (!call_is_journaling(call))
        return;
    struct scratch room;
    struct slice score = {receipt->text, receipt->length - SCHEDULE_ID_SIZE - 1};
    CALL_JOURNAL(call, "ZADD", schedule, score, member_for(job, receipt, &room));
    mem_free(room.heap);
}

/* The removal is journaled by rank, so that the jobs' text need not be journaled again. */
void schedule_remove(struct call *call, struct key *schedule, size_t rank, size_t count)
{
    char first[DECIMAL_SIZE], last[DECIMAL_SIZE];
    zset_delete_ranks(schedule->ref, rank, count);
    CALL_JOURNAL(call, "ZREMRANGEBYRANK", schedule->name,
                 number_format_integer((int64_t)rank, first),
                 number_format_integer((int64_t)(rank + count - 1), last));
}
