/* Fuzzes what a team reads from outside: its memory of before a restart, and Sentinels' greetings.
 * Whatever it has read, what it then writes to remember must be read back unchanged.
 *
 * The input is a byte of flags, the memory up to a zero byte, and then one greeting a line. The
 * first byte of each line is the time since the last one, in tenths of a second. */
#include "fuzz.h"

#include "core/base/mem.h"
#include "server/team/memory.h"

enum { IS_REPLICA = 1, IS_EMPTY = 2, START_MS = 1000000 };

static void ignore_change(struct roster *roster, const struct roster_entry *entry,
                          enum roster_change change)
{
    (void)roster, (void)entry, (void)change;
}

static void prepare(struct team *team, bool is_replica)
{
    *team = (struct team){.roster.on_change = ignore_change};
    if (is_replica)
        team_follow(team, &(struct address){"a", 1}, START_MS);
}

/* Removes and returns what comes before `separator`, or everything if there is none. */
static struct slice take_until(struct slice *input, char separator)
{
    const char *end = memchr(input->data, separator, input->length);
    struct slice taken = {input->data, end ? (size_t)(end - input->data) : input->length};
    size_t used = taken.length + (end != NULL);
    *input = (struct slice){input->data + used, input->length - used};
    return taken;
}

static void check_round_trip(const struct team *team)
{
    struct buffer text = {0}, again = {0};
    struct team restarted;
    memory_write(team, &text);
    assert((text.length > 0) == team_is_watched(team));
    if (text.length == 0)
        return;
    prepare(&restarted, team->is_replica);
    bool is_sound = memory_read(&restarted, (struct slice){text.data, text.length}, START_MS);
    assert(is_sound);
    memory_write(&restarted, &again);
    assert(again.length == text.length && memcmp(again.data, text.data, text.length) == 0);
    team_free(&restarted);
    buffer_free(&text);
    buffer_free(&again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    size_t used = mem_used();
    uint64_t now = START_MS;
    struct slice input = {(const char *)data + 1, size - 1}, memory = take_until(&input, '\0');
    struct team team;
    prepare(&team, data[0] & IS_REPLICA);
    if (memory.length > 0) {
        bool is_sound = memory_read(&team, memory, now);
        assert(team_is_watched(&team));
        assert(is_sound || !team.roster.entries.first);
    }
    team_start(&team, (struct team_start){!(data[0] & IS_EMPTY), .may_be_in_team = true}, now);
    check_round_trip(&team);

    while (input.length > 0) {
        struct slice line = take_until(&input, '\n');
        struct greeting greeting;
        if (line.length == 0)
            continue;
        now += 100 * (uint64_t)(uint8_t)line.data[0];
        if (greeting_parse((struct slice){line.data + 1, line.length - 1}, &greeting))
            team_hear(&team, &greeting, now);
        team_review(&team, true, now);
        check_round_trip(&team);
    }
    team_free(&team);
    assert(mem_used() == used);
    return 0;
}
