/* Runs the simulation of a team. usage: test_team_simulation [SEED [COUNT [VARIANT]]]
 *
 * With a seed alone, or a count of 1, it prints the trace of that run. With a larger count it
 * prints totals. A variant is a name from the tables below, as a failing test prints it. */
#include "testing.h"

#include "server/team/memory.h"
#include "tests/simulation/team/simulation.h"

#include <inttypes.h>

struct variant {
    const char *name;
    struct plan plan;
};

enum { SINGLE, SPLIT, POWER_CUT, EMPTY_DISK, TWO_FAILOVERS, ASYNCHRONOUS, TWO_FAULTS, NEW_MACHINE };

static const struct variant variants[] = {
    [SINGLE] = {"single"},
    [SPLIT] = {"split", {.fault = FAULT_SPLIT}},
    [POWER_CUT] = {"power-cut", {.fault = FAULT_POWER_CUT}},
    [EMPTY_DISK] = {"empty-disk", {.fault = FAULT_EMPTY_DISK}},
    [TWO_FAILOVERS] = {"two-failovers", {.fault = FAULT_TWO_FAILOVERS}},
    [ASYNCHRONOUS] = {"asynchronous", {.is_asynchronous = true}},
    [TWO_FAULTS] = {"two-faults", {.has_two_faults = true}},
    [NEW_MACHINE] = {"new-machine", {.fault = FAULT_NEW_MACHINE}},
};

/* Each rule, with the fault that best shows the need for it. The search for a loss starts at the
 * seed, which only saves time. */
static const struct variant omissions[] = {
    {"no-waiting", {3, FAULT_ISOLATION, RULE_WAITING}},
    {"no-waiting-for-all", {61, FAULT_ANY, RULE_WAITING_FOR_ALL}},
    {"no-candidacy", {64, FAULT_CRASH, RULE_CANDIDACY}},
    {"no-refusing-promotion", {191, FAULT_CRASH, RULE_REFUSING_PROMOTION}},
    {"no-confirmation", {1, FAULT_ISOLATION, RULE_CONFIRMATION}},
    {"no-majority", {1, FAULT_SPLIT, RULE_MAJORITY}},
    {"no-pacing", {151, FAULT_ISOLATION, RULE_PACING}},
    {"no-steadiness", {86, FAULT_SPLIT, RULE_STEADINESS}},
    {"no-heard-elsewhere", {713, FAULT_STALL, RULE_HEARD_ELSEWHERE}},
    {"no-probing", {11, FAULT_ISOLATION, RULE_PROBING}},
    {"no-witnesses", {45, FAULT_ISOLATION, RULE_WITNESSES}},
    {"no-doubt", {1, FAULT_EMPTY_DISK, RULE_DOUBT}},
    {"no-holding", {1, FAULT_EMPTY_DISK, RULE_HOLDING}},
    {"no-replacement", {1, FAULT_FORCED_FAILOVER, RULE_REPLACEMENT}},
    {"no-succession", {2, FAULT_TWO_FAILOVERS, RULE_SUCCESSION}},
    {"no-memory", {1, FAULT_CRASH, RULE_MEMORY}},
    {"no-listening", {1, FAULT_EMPTY_DISK, RULE_LISTENING}},
    {"no-patience", {1, FAULT_EMPTY_DISK, RULE_PATIENCE}},
    {"no-giving-way", {5, FAULT_POWER_CUT, RULE_GIVING_WAY}},
    {"no-silence-limit", {10, FAULT_POWER_CUT, RULE_SILENCE_LIMIT}},
    {"no-rescue", {1, FAULT_ISOLATION, RULE_RESCUE, .is_asynchronous = true}},
};
_Static_assert(COUNT_OF(omissions) == RULES - 1, "every rule must be shown to be needed");

static struct outcome run(struct plan plan, uint64_t seed)
{
    plan.seed = seed;
    return simulate_team(plan);
}

/* Returns how the run has broken the promise for its plan, or NULL. */
static const char *find_breach(const struct plan *plan, const struct outcome *outcome)
{
    bool may_lose =
        plan->is_asynchronous || plan->has_two_faults || plan->fault == FAULT_NEW_MACHINE;
    if (outcome->lost > 0 && !may_lose)
        return "an acknowledged write is lost";
    if (outcome->unrescued > 0)
        return "an acknowledged write is dropped without a rescue file";
    if (outcome->is_wedged && !plan->has_two_faults)
        return "the team does not recover";
    return outcome->was_slow ? "a write is held up for too long" : NULL;
}

struct totals {
    struct outcome sum;
    size_t losing_runs, breaches;
};

static struct totals run_many(const struct variant *variant, uint64_t first, uint64_t count)
{
    enum { MOST_SHOWN = 5 };
    struct totals totals = {0};
    struct outcome *sum = &totals.sum;
    for (uint64_t seed = first; seed < first + count; seed++) {
        struct outcome outcome = run(variant->plan, seed);
        const char *breach = find_breach(&variant->plan, &outcome);
        if (breach && totals.breaches++ < MOST_SHOWN)
            printf("test_team_simulation %" PRIu64 " 1 %s: %s\n", seed, variant->name, breach);
        totals.losing_runs += outcome.lost > 0;
        sum->faults += outcome.faults;
        sum->promotions += outcome.promotions;
        sum->acknowledged += outcome.acknowledged;
        sum->lost += outcome.lost;
        sum->rescues += outcome.rescues;
    }
    printf("%s: %" PRIu64 " runs, %zu faults, %zu promotions, %zu acknowledged writes, %zu lost "
           "in %zu runs, %zu rescue files, %zu broken promises\n",
           variant->name, count, sum->faults, sum->promotions, sum->acknowledged, sum->lost,
           totals.losing_runs, sum->rescues, totals.breaches);
    return totals;
}

TEST(a_single_fault_loses_nothing_and_the_team_recovers)
{
    for (size_t i = SINGLE; i < ASYNCHRONOUS; i++) {
        struct totals totals = run_many(&variants[i], 1, i == SINGLE ? 600 : 250);
        assert_int_equal(totals.breaches, 0);
        assert_true(totals.sum.promotions > 0);
    }
}

TEST(what_can_be_lost_is_not_dropped_without_a_rescue_file)
{
    for (size_t i = ASYNCHRONOUS; i < COUNT_OF(variants); i++) {
        struct totals totals = run_many(&variants[i], 1, 60);
        assert_int_equal(totals.breaches, 0);
        assert_true(i == NEW_MACHINE || totals.sum.lost > 0);
    }
}

static size_t harm_of(struct plan plan, uint64_t seed)
{
    struct outcome outcome = run(plan, seed);
    return plan.is_asynchronous ? outcome.unrescued : outcome.lost;
}

TEST(each_rule_is_needed)
{
    enum { MOST_TRIES = 10000 };
    for (size_t i = 0; i < COUNT_OF(omissions); i++) {
        struct plan plan = omissions[i].plan;
        uint64_t seed = plan.seed;
        while (harm_of(plan, seed) == 0)
            if (++seed == plan.seed + MOST_TRIES)
                fail_msg("%s loses nothing", omissions[i].name);
        printf("%s loses writes with seed %" PRIu64 "\n", omissions[i].name, seed);
        plan.without = RULE_NONE;
        assert_int_equal(harm_of(plan, seed), 0);
    }
}

static void greet(struct team *team, const char *primary, int64_t epoch, uint64_t now)
{
    struct greeting greeting = {{"sentinel", 1}, {.port = 1}, "id", epoch, epoch};
    snprintf(greeting.primary.host, sizeof greeting.primary.host, "%s", primary);
    team_hear(team, &greeting, now);
    team_review(team, true, now);
}

/* It takes two faults to hold greetings back like this, and such runs need not recover. */
TEST(late_greetings_do_not_undo_a_failover_but_fresh_sentinels_do)
{
    struct team team = {0};
    uint64_t now = 1000000;
    team_follow(&team, &(struct address){"old", 1}, now);
    greet(&team, "old", 0, now);
    team_lead(&team, 0, now);
    greet(&team, "new", 1, now += 2000);
    for (int i = 0; i < 3; i++)
        greet(&team, "old", 0, ++now);
    greet(&team, "new", 1, now += 2000);
    assert_int_equal(team.doubt, DOUBT_NONE);

    for (int i = 0; i < 3; i++)
        greet(&team, "new", 0, now += 2000);
    assert_int_equal(team.sentinels.primary_epoch, 0);
    assert_int_equal(team.doubt, DOUBT_NONE);
}

/* Greets at the usual pace for longer than a primary waits before it takes an address for its own.
 */
static void greet_for_long(struct team *team, const char *primary, int64_t epoch, uint64_t *now)
{
    for (int i = 0; i < 15; i++) {
        greet(team, primary, epoch, *now += 2000);
        assert_null(team_successor(team));
    }
}

static void assert_named(const struct team *team, const char *host)
{
    assert_true(team->sentinels.is_named);
    assert_string_equal(team->sentinels.own.host, host);
    assert_int_equal(team->doubt, DOUBT_NONE);
}

/* REPLICAOF has given the old primary's name, and the Sentinels know it by its number. */
static void promote_replica(struct team *team, uint64_t now)
{
    team_follow(team, &(struct address){"old.example", 1}, now);
    greet(team, "10.0.0.1", 0, now);
    team_lead(team, 0, now);
}

/* Sentinels take no part in the FAILOVER command, and need over 20 seconds to react to it. */
TEST(a_new_primary_does_not_take_the_address_of_the_old_one)
{
    struct team team = {0};
    uint64_t now = 1000000;
    promote_replica(&team, now);
    greet_for_long(&team, "10.0.0.1", 0, &now);
    assert_false(team.sentinels.is_named);
    assert_int_equal(team.doubt, DOUBT_NONE);

    greet_for_long(&team, "10.0.0.2", 1, &now);
    assert_named(&team, "10.0.0.2");
}

TEST(a_primary_keeps_its_name_after_an_aborted_failover)
{
    struct team team = {0};
    uint64_t now = 1000000;
    greet(&team, "10.0.0.1", 0, now);
    team_follow(&team, &(struct address){"10.0.0.2", 1}, now);
    team_lead(&team, 0, now);
    greet(&team, "10.0.0.1", 0, now += 2000);
    assert_named(&team, "10.0.0.1");

    greet(&team, "10.0.0.2", 1, now + 2000);
    assert_non_null(team_successor(&team));
    assert_string_equal(team_successor(&team)->host, "10.0.0.2");
}

TEST(a_restart_just_after_a_promotion_remembers_the_old_primary)
{
    struct team before = {0}, team = {0};
    struct buffer memory = {0};
    uint64_t now = 1000000;
    promote_replica(&before, now);
    memory_write(&before, &memory);
    assert_true(memory_read(&team, (struct slice){memory.data, memory.length}, now));
    buffer_free(&memory);
    team_start(&team, (struct team_start){.has_keys = true}, now);
    greet_for_long(&team, "10.0.0.1", 0, &now);
    assert_false(team.sentinels.is_named);
    assert_int_equal(team.doubt, DOUBT_RESTARTED);

    greet(&team, "10.0.0.2", 1, now += 2000);
    assert_true(team.sentinels.is_named);
    greet_for_long(&team, "10.0.0.2", 1, &now);
    assert_named(&team, "10.0.0.2");
}

static const struct variant *find_variant(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(variants); i++)
        if (strcmp(variants[i].name, name) == 0)
            return &variants[i];
    for (size_t i = 0; i < COUNT_OF(omissions); i++)
        if (strcmp(omissions[i].name, name) == 0)
            return &omissions[i];
    return NULL;
}

static int run_by_hand(int argc, char **argv)
{
    const struct variant *found = argc > 3 ? find_variant(argv[3]) : &variants[SINGLE];
    if (!found) {
        fprintf(stderr, "There is no variant %s\n", argv[3]);
        return EXIT_FAILURE;
    }
    uint64_t count = argc > 2 ? strtoull(argv[2], NULL, 10) : 1;
    struct variant variant = *found;
    variant.plan.prints_trace = count == 1;
    return run_many(&variant, strtoull(argv[1], NULL, 10), count).breaches ? EXIT_FAILURE
                                                                           : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_single_fault_loses_nothing_and_the_team_recovers),
        cmocka_unit_test(what_can_be_lost_is_not_dropped_without_a_rescue_file),
        cmocka_unit_test(each_rule_is_needed),
        cmocka_unit_test(late_greetings_do_not_undo_a_failover_but_fresh_sentinels_do),
        cmocka_unit_test(a_new_primary_does_not_take_the_address_of_the_old_one),
        cmocka_unit_test(a_primary_keeps_its_name_after_an_aborted_failover),
        cmocka_unit_test(a_restart_just_after_a_promotion_remembers_the_old_primary),
    };
    return argc > 1 ? run_by_hand(argc, argv) : cmocka_run_group_tests(tests, NULL, NULL);
}
