/* Runs the simulation on seeded random choices. usage: test_simulation [FIRST_SEED [COUNT]] */
#include "core/base/hash.h"
#include "tests/simulation/simulation.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { SEEDS = 3000, CHOICES = 750 };

static char last_words[80];

static void name_seed(int number)
{
    (void)number;
    _exit(write(STDERR_FILENO, last_words, strlen(last_words)) > 0 ? 1 : 2);
}

/* Makes the sanitizers abort, so that the seed is printed for their errors too. */
const char *__asan_default_options(void);  /* NOLINT: the sanitizer's name */
const char *__ubsan_default_options(void); /* NOLINT */

const char *__asan_default_options(void) /* NOLINT */
{
    return "abort_on_error=1";
}

const char *__ubsan_default_options(void) /* NOLINT */
{
    return __asan_default_options();
}

int main(int argc, char **argv)
{
    unsigned long first_seed = argc > 1 ? strtoul(argv[1], NULL, 10) : 1;
    unsigned long seeds = argc > 2 ? strtoul(argv[2], NULL, 10) : argc > 1 ? 1 : SEEDS;
    signal(SIGABRT, name_seed);
    for (unsigned long seed = first_seed; seed < first_seed + seeds; seed++) {
        uint8_t choices[CHOICES];
        snprintf(last_words, sizeof last_words, "The simulation failed with seed %lu\n", seed);
        hash_seed((uint64_t[]){seed, seed, seed});
        for (size_t i = 0; i < CHOICES; i++)
            choices[i] = (uint8_t)hash_random(256);
        simulate(choices, CHOICES);
    }

    const struct simulation_totals *totals = &simulation_totals;
    printf(
        "%zu units, %zu of them transactions; %zu waits served, %zu timed out, %zu left unheard; "
        "%zu jobs delivered, %zu returned, %zu expired; %zu blocks, %zu spilled; "
        "%zu values compressed, %zu spilled; %zu unreadable; %zu evicted\n",
        totals->units, totals->transactions, totals->served, totals->timed_out,
        totals->left_unheard, totals->delivered, totals->returned, totals->expired, totals->blocks,
        totals->spilled, totals->compressed_values, totals->spilled_values, totals->unreadable,
        totals->evicted);
    printf("leases: %zu jobs delivered again, %zu acknowledged, %zu dead; %zu stale receipts\n",
           totals->redelivered, totals->acknowledged, totals->dead, totals->stale);
    bool got_everywhere =
        totals->transactions && totals->served && totals->timed_out && totals->left_unheard &&
        totals->delivered && totals->returned && totals->expired && totals->blocks &&
        totals->spilled && totals->compressed_values && totals->spilled_values &&
        totals->unreadable && totals->claimed && totals->full && totals->evicted &&
        totals->redelivered && totals->acknowledged && totals->dead && totals->stale;
    return got_everywhere || argc > 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
