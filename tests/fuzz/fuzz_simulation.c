/* Runs the simulation with the fuzzer's input as its random choices. */
#include "fuzz.h"

#include "tests/simulation/simulation.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    simulate(data, size);
    return 0;
}
