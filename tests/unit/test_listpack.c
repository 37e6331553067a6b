#include "testing.h"

#include "core/listpack/listpack.h"

#include <inttypes.h>

/* Volatile, because the optimizer assumes that realloc() reads none of our variables. */
static volatile bool out_of_memory;

/* The linker sends the library's calls of realloc() here. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
void *__real_realloc(void *block, size_t size);
void *__wrap_realloc(void *block, size_t size);
void *__wrap_realloc(void *block, size_t size)
{
    return out_of_memory ? NULL : __real_realloc(block, size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static size_t from_hex(const char *hex, uint8_t *bytes)
{
    size_t size = strcspn(hex, "\"") / 2;
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)strtol((char[]){hex[2 * i], hex[2 * i + 1], 0}, NULL, 16);
    return size;
}

static const char *after(const char *line, const char *label)
{
    const char *found = strstr(line, label);
    return found ? found + strlen(label) : NULL;
}

static struct listpack_value text(const char *string)
{
    return listpack_string(string, strlen(string));
}

static struct slice text_at(const uint8_t *lp, size_t position)
{
    static char digits[LISTPACK_TEXT_SIZE];
    struct slice slice;
    slice.data = listpack_text(lp, position, digits, &slice.length);
    return slice;
}

static void assert_bytes(const struct listpack *pack, const char *hex)
{
    uint8_t wanted[256];
    size_t size = from_hex(hex, wanted);
    assert_int_equal(listpack_size(listpack_bytes(pack)), size);
    assert_memory_equal(listpack_bytes(pack), wanted, size);
    assert_true(listpack_validate(wanted, size));
}

static struct listpack *holding_xs(size_t length)
{
    struct listpack *pack = listpack_new(0);
    char *xs = memset(malloc(length), 'x', length);
    assert_int_equal(listpack_append(pack, listpack_string(xs, length)), LISTPACK_OK);
    free(xs);
    return pack;
}

static void check_elements_vector(const char *line)
{
    struct listpack *pack = listpack_new(0);
    for (const char *at = after(line, "["); *at == '"'; at += strspn(at, ", ")) {
        struct slice element = {at + 1, strcspn(at + 1, "\"")};
        listpack_append(pack, listpack_string(element.data, element.length));
        assert_slice(text_at(listpack_bytes(pack), listpack_last(listpack_bytes(pack))), element);
        at += element.length + 2;
    }
    assert_bytes(pack, after(line, "\"hex\": \""));
    listpack_free(pack);
}

static void check_repeat_vector(const char *line)
{
    uint8_t before[32], behind[32];
    size_t length = strtoul(after(line, "\"repeat_x\": "), NULL, 10);
    size_t head = from_hex(after(line, "\"hex_before\": \""), before);
    size_t tail = from_hex(after(line, "\"hex_after\": \""), behind);
    struct listpack *pack = holding_xs(length);
    const uint8_t *lp = listpack_bytes(pack);
    assert_int_equal(listpack_size(lp), head + length + tail);
    assert_memory_equal(lp, before, head);
    assert_memory_equal(lp + head + length, behind, tail);
    assert_true(listpack_validate(lp, listpack_size(lp)));
    assert_int_equal(listpack_last(lp), listpack_first(lp));
    assert_int_equal(listpack_get(lp, listpack_first(lp)).length, length);
    listpack_free(pack);
}

TEST(writes_the_bytes_that_redis_writes)
{
    FILE *file = fopen("unit/listpack-vectors.json", "r");
    assert_non_null(file);
    size_t vectors = 0;
    for (char line[1024]; fgets(line, sizeof line, file); vectors += strchr(line, '{') != NULL) {
        if (after(line, "\"elements\""))
            check_elements_vector(line);
        else if (after(line, "\"repeat_x\""))
            check_repeat_vector(line);
    }
    fclose(file);
    assert_true(vectors >= 50);
}

TEST(an_integer_and_its_text_have_one_encoding_at_every_boundary)
{
    for (int bit = 0; bit < 64; bit++) {
        for (uint64_t near = 0; near < 6; near++) {
            uint64_t power = (uint64_t)1 << bit;
            int64_t integer = (int64_t)((near < 3 ? power : 0 - power) + near % 3 - 1);
            char spelled[32];
            snprintf(spelled, sizeof spelled, "%" PRId64, integer);
            struct listpack *pack = listpack_new(0);
            listpack_append(pack, listpack_integer(integer));
            listpack_append(pack, text(spelled));
            const uint8_t *lp = listpack_bytes(pack);
            size_t first = listpack_first(lp), second = listpack_next(lp, first);
            assert_memory_equal(lp + first, lp + second, listpack_entry_size(lp, first));
            assert_true(listpack_get(lp, second).integer == integer);
            assert_slice(text_at(lp, first), slice_of(spelled));
            listpack_free(pack);
        }
    }
}

TEST(follows_the_worked_example)
{
    char long_text[200];
    memset(long_text, 'y', sizeof long_text);
    struct listpack *pack = listpack_new(0);
    assert_bytes(pack, "070000000000ff");
    listpack_append(pack, text("123"));
    assert_bytes(pack, "0900000001007b01ff");
    listpack_append(pack, listpack_string(long_text, sizeof long_text));
    assert_int_equal(listpack_size(listpack_bytes(pack)), 213);
    size_t first = listpack_first(listpack_bytes(pack));
    listpack_replace(pack, first, listpack_integer(-32767));
    assert_int_equal(listpack_size(listpack_bytes(pack)), 215);
    assert_int_equal(listpack_delete(pack, listpack_last(listpack_bytes(pack)), 1), LISTPACK_NONE);
    listpack_shrink_to_fit(pack);
    assert_bytes(pack, "0b0000000100f1018003ff");
    listpack_free(pack);
}

TEST(counts_past_65535_and_back)
{
    struct listpack *pack = listpack_new(0);
    for (int64_t i = 0; i < 66000; i++)
        listpack_append(pack, listpack_integer(i));
    const uint8_t *lp = listpack_bytes(pack);
    assert_int_equal(lp[4] | lp[5] << 8, 65535);
    assert_int_equal(listpack_length(lp), 66000);
    assert_true(listpack_validate(lp, listpack_size(lp)));
    assert_int_equal(listpack_get(lp, listpack_seek(lp, 65999)).integer, 65999);
    assert_int_equal(listpack_get(lp, listpack_seek(lp, -66000)).integer, 0);
    assert_int_equal(listpack_seek(lp, 66000), LISTPACK_NONE);
    assert_int_equal(listpack_seek(lp, INT64_MIN), LISTPACK_NONE);
    listpack_delete(pack, listpack_first(lp), 466);
    assert_int_equal(lp[4] | lp[5] << 8, 65534);
    listpack_free(pack);
}

static bool is_negative(struct listpack_value value, void *calls)
{
    ++*(int *)calls;
    return !value.string && value.integer < 0;
}

TEST(find_steps_over_values)
{
    static const char *const pairs[] = {"a", "b", "b", "-1", "-2", "c"};
    struct listpack *pack = listpack_new(64);
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        listpack_append(pack, text(pairs[i]));
    const uint8_t *lp = listpack_bytes(pack);
    size_t first = listpack_first(lp);
    int calls = 0;
    assert_int_equal(listpack_find(lp, first, text("b"), 0), listpack_seek(lp, 1));
    assert_int_equal(listpack_find(lp, first, text("b"), 1), listpack_seek(lp, 2));
    assert_int_equal(listpack_find(lp, first, listpack_integer(-1), 1), LISTPACK_NONE);
    assert_int_equal(listpack_find_if(lp, first, is_negative, &calls, 1), listpack_seek(lp, 4));
    assert_int_equal(calls, 3);
    listpack_free(pack);
}

TEST(refuses_damage_and_survives_any_byte_changed)
{
    static const char *const damaged[] = {
        "080000000000ff",       "070000000000fe",     "070000000100ff",
        "0900000002000101ff",   "0900000001000102ff", "090000000100f501ff",
        "0a0000000100856102ff", "090000000100f000ff", "0d0000000100f0ffffffff05ff",
        "0a00000001000101ffff", "080000000100e0ff",   "0900000001000181ff",
    };
    uint8_t bytes[64];
    for (size_t i = 0; i < COUNT_OF(damaged); i++) {
        size_t size = from_hex(damaged[i], bytes);
        uint8_t *copy = tight_copy(bytes, size);
        assert_int_equal(listpack_load(copy, size, &(struct listpack *){0}), LISTPACK_DAMAGED);
        free(copy);
    }
    size_t size = from_hex("150000000400816102f178ec038001f270110104ff", bytes);
    for (size_t at = 0; at < size; at++) {
        uint8_t *copy = tight_copy(bytes, at);
        assert_false(listpack_validate(copy, at));
        free(copy);
        copy = tight_copy(bytes, size);
        for (int value = 0; value < 256; value++) {
            copy[at] = (uint8_t)value;
            size_t walked = 0;
            if (!listpack_validate(copy, size))
                continue;
            for (size_t p = listpack_last(copy); p != LISTPACK_NONE; p = listpack_previous(copy, p))
                walked++;
            assert_int_equal(walked, listpack_length(copy));
        }
        free(copy);
    }
}

TEST(loading_shortens_long_forms_and_takes_both_backlens)
{
    uint8_t bytes[64];
    struct listpack *loaded;
    size_t size = from_hex("14000000ffff82313203f1050003e0016103ff", bytes);
    bytes[0] = (uint8_t)size;
    assert_int_equal(listpack_find(bytes, 6, listpack_integer(12), 0), 6);
    assert_int_equal(listpack_load(bytes, size, &loaded), LISTPACK_OK);
    assert_bytes(loaded, "0e00000003000c010501816102ff");
    listpack_free(loaded);

    struct listpack *wide = holding_xs(16378);
    size = 16392; /* A byte less than the wide form takes. */
    uint8_t *narrow = tight_copy(listpack_bytes(wide), size);
    narrow[0]--;
    narrow[size - 3] = 0x7F;
    assert_int_equal(listpack_load(narrow, size, &loaded), LISTPACK_OK);
    assert_int_equal(listpack_last(narrow), listpack_first(narrow));
    assert_memory_equal(listpack_bytes(loaded), listpack_bytes(wide), size + 1);
    listpack_free(loaded);
    listpack_free(wide);
    free(narrow);
}

TEST(a_refused_write_changes_nothing)
{
    struct listpack *pack = listpack_new(9);
    listpack_append(pack, text("1"));
    assert_int_equal(listpack_append(pack, listpack_string("x", LISTPACK_MAX_BYTES - 10)),
                     LISTPACK_TOO_BIG);
    assert_int_equal(listpack_append(pack, listpack_string("x", SIZE_MAX)), LISTPACK_TOO_BIG);
    assert_int_equal(listpack_replace(pack, LISTPACK_NONE, text("2")), LISTPACK_NO_ENTRY);
    out_of_memory = true;
    enum listpack_status status = listpack_prepend(pack, text("2"));
    out_of_memory = false;
    assert_int_equal(status, LISTPACK_NO_MEMORY);
    assert_bytes(pack, "0900000001000101ff");
    listpack_free(pack);
}

TEST(random_writes_agree_with_an_array)
{
    static char xs[5000];
    memset(xs, 'x', sizeof xs);
    const struct slice values[] = {slice_of("0"), slice_of("-5000"), slice_of("99999999999"),
                                   slice_of(""),  {xs, 63},          {xs, 64},
                                   {xs, 126},     {xs, 4096}};
    static struct slice model[80];
    size_t length = 0;
    struct listpack *pack = listpack_new(0);
    for (int step = 0; step < 20000; step++) {
        const uint8_t *lp = listpack_bytes(pack);
        struct slice chosen = values[below(COUNT_OF(values))];
        struct listpack_value value = listpack_string(chosen.data, chosen.length);
        size_t index = length ? below(length) : 0, position = listpack_seek(lp, (int64_t)index);
        if (length > 0 && below(4) == 0) { /* A value from inside the listpack itself. */
            chosen = model[length - 1];
            value = listpack_get(lp, listpack_last(lp));
        }
        size_t choice = length == 0 ? 0 : length == COUNT_OF(model) ? 3 : below(6);
        if (choice == 3) {
            size_t count = 1 + below(5), gone = MIN(count, length - index);
            position = listpack_delete(pack, position, count);
            memmove(&model[index], &model[index + gone], (length - index - gone) * sizeof *model);
            length -= gone;
        } else if (choice == 2) {
            assert_int_equal(listpack_replace(pack, position, value), LISTPACK_OK);
            model[index] = chosen;
        } else {
            enum listpack_side side = choice == 1 ? LISTPACK_AFTER : LISTPACK_BEFORE;
            if (length > 0)
                assert_int_equal(listpack_insert(pack, &position, side, value), LISTPACK_OK);
            else if (listpack_prepend(pack, value) == LISTPACK_OK)
                position = listpack_first(listpack_bytes(pack));
            index += side == LISTPACK_AFTER;
            memmove(&model[index + 1], &model[index], (length++ - index) * sizeof *model);
            model[index] = chosen;
        }
        lp = listpack_bytes(pack);
        assert_int_equal(position, listpack_seek(lp, (int64_t)index));
        assert_true(listpack_validate(lp, listpack_size(lp)));
        assert_int_equal(listpack_length(lp), length);
        for (size_t i = 0, at = listpack_first(lp); i < length; i++, at = listpack_next(lp, at))
            assert_slice(text_at(lp, at), model[i]);
    }
    listpack_free(pack);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_the_bytes_that_redis_writes),
        cmocka_unit_test(an_integer_and_its_text_have_one_encoding_at_every_boundary),
        cmocka_unit_test(follows_the_worked_example),
        cmocka_unit_test(counts_past_65535_and_back),
        cmocka_unit_test(find_steps_over_values),
        cmocka_unit_test(refuses_damage_and_survives_any_byte_changed),
        cmocka_unit_test(loading_shortens_long_forms_and_takes_both_backlens),
        cmocka_unit_test(a_refused_write_changes_nothing),
        cmocka_unit_test(random_writes_agree_with_an_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
