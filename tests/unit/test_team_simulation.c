/* Runs the simulation of a team. usage: test_team_simulation [SEED [COUNT [VARIANT]]]
 *
 * With a seed alone, or a count of 1, it prints the trace of that run. With a larger count it
 * prints totals. A variant is a name from the tables below, as a failing test prints it. */
#include "testing.h"

#include "server/team/team.h"
#include "tests/simulation/team/simulation.h"

#include <inttypes.h>

struct variant {
    const char *name;
    struct plan plan;
};

enum { SINGLE, SPLIT, POWER_CUT, EMPTY_DISK, ASYNCHRONOUS, TWO_FAULTS, NEW_MACHINE };

static const struct variant variants[] = {
    [SINGLE] = {"single"},
    [SPLIT] = {"split", {.fault = FAULT_SPLIT}},
    [POWER_CUT] = {"power-cut", {.fault = FAULT_POWER_CUT}},
    [EMPTY_DISK] = {"empty-disk", {.fault = FAULT_EMPTY_DISK}},
    [ASYNCHRONOUS] = {"asynchronous", {.is_asynchronous = true}},
    [TWO_FAULTS] = {"two-faults", {.has_two_faults = true}},
    [NEW_MACHINE] = {"new-machine", {.fault = FAULT_NEW_MACHINE}},
};

/* Each rule, with the fault that best shows the need for it. The search for a loss starts at the
 * seed, which only saves time. */
static const struct variant omissions[] = {
    {"no-waiting", {3, FAULT_ISOLATION, RULE_WAITING}},
    {"no-waiting-for-all", {25, FAULT_ANY, RULE_WAITING_FOR_ALL}},
    {"no-candidacy", {64, FAULT_CRASH, RULE_CANDIDACY}},
    {"no-refusing-promotion", {97, FAULT_CRASH, RULE_REFUSING_PROMOTION}},
    {"no-confirmation", {1, FAULT_ISOLATION, RULE_CONFIRMATION}},
    {"no-majority", {1, FAULT_SPLIT, RULE_MAJORITY}},
    {"no-pacing", {16, FAULT_ISOLATION, RULE_PACING}},
    {"no-steadiness", {86, FAULT_SPLIT, RULE_STEADINESS}},
    {"no-heard-elsewhere", {474, FAULT_STALL, RULE_HEARD_ELSEWHERE}},
    {"no-probing", {6, FAULT_ISOLATION, RULE_PROBING}},
    {"no-witnesses", {27, FAULT_ISOLATION, RULE_WITNESSES}},
    {"no-doubt", {1, FAULT_EMPTY_DISK, RULE_DOUBT}},
    {"no-holding", {1, FAULT_EMPTY_DISK, RULE_HOLDING}},
    {"no-replacement", {1, FAULT_FORCED_FAILOVER, RULE_REPLACEMENT}},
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
    };
    return argc > 1 ? run_by_hand(argc, argv) : cmocka_run_group_tests(tests, NULL, NULL);
}
