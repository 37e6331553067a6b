/* Fuzzes sparse and dense HyperLogLog values. A valid one must stay valid when it is added to or
 * merged, and no register may decrease. */
#include "fuzz.h"

#include "core/types/hll.h"

static void check_sound(const struct hll *hll, const struct hll_union *before)
{
    static struct hll copy;
    struct hll_union after = {0};
    assert(hll_read(&copy, hll_bytes(hll)) == HLL_VALID);
    hll_union_add(&after, &copy);
    for (size_t i = 0; i < HLL_REGISTERS; i++)
        assert(after.registers[i] >= before->registers[i]);
    assert(hll_union_count(&after) >= 0);
}

static void use(struct slice bytes, struct slice elements, size_t most_sparse)
{
    static struct hll hll, merged;
    struct hll_union before = {0};
    if (hll_read(&hll, bytes) != HLL_VALID)
        return;
    hll_union_add(&before, &hll);
    for (size_t length = 0; length < MIN(elements.length, 40); length++) {
        hll_add(&hll, (struct slice){elements.data, length}, most_sparse);
        assert(!hll_add(&hll, (struct slice){elements.data, length}, most_sparse));
    }
    check_sound(&hll, &before);
    hll_init(&merged);
    hll_add_union(&merged, &before, most_sparse);
    check_sound(&merged, &before);
}

/* Few random inputs have sparse runs that add up to the number of registers. So each input is also
 * tried with a final run that makes up the difference, and as dense registers. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum { DENSE_SIZE = HLL_HEADER_SIZE + HLL_REGISTERS * 6 / 8 };
    struct slice input = {(const char *)data, size};
    use(input, input, 3000);

    char bytes[DENSE_SIZE] = "HYLL\1";
    size_t length = MIN(size, DENSE_SIZE - HLL_HEADER_SIZE - 2), registers = 0;
    memcpy(bytes + HLL_HEADER_SIZE, data, length);
    for (size_t i = 0; i < length; i++) {
        size_t first = data[i];
        registers += 1 + (first & 0x80                   ? first & 3
                          : first & 0x40 && ++i < length ? (first & 63) << 8 | data[i]
                                                         : first);
    }
    size_t rest = HLL_REGISTERS - 1 - MIN(registers, HLL_REGISTERS - 1);
    bytes[HLL_HEADER_SIZE + length] = (char)(0x40 | rest >> 8);
    bytes[HLL_HEADER_SIZE + length + 1] = (char)rest;
    use((struct slice){bytes, HLL_HEADER_SIZE + length + 2}, input,
        size % 2 ? size + 50 : SIZE_MAX);
    bytes[4] = 0;
    use((struct slice){bytes, sizeof bytes}, input, 0);
    return 0;
}
