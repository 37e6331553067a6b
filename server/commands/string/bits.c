/* Bitmap commands, which treat a string as an array of bits. */
#include "server/commands/string/bits.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/types/text.h"

static struct slice bytes_of(const struct key *key)
{
    return key->ref ? text_get(*key->ref) : slice_of("");
}

static bool bit_at(struct slice bytes, uint64_t at)
{
    return at / 8 < bytes.length && (uint8_t)bytes.data[at / 8] & 0x80 >> at % 8;
}

bool bits_arg_offset(struct call *call, size_t index, unsigned width, uint64_t *offset)
{
    struct slice text = call_arg(call, index);
    bool scaled = width > 0 && text.length > 0 && text.data[0] == '#';
    int64_t number;
    bool valid =
        number_parse_integer((struct slice){text.data + scaled, text.length - scaled}, &number) &&
        !__builtin_mul_overflow(number, scaled ? width : 1, offset) &&
        *offset / 8 < call_longest_string(call);
    return valid || call_fail(call, "ERR bit offset is not an integer or out of range");
}

uint64_t bits_read(const struct key *key, uint64_t offset, unsigned width)
{
    struct slice bytes = bytes_of(key);
    uint64_t value = 0;
    for (unsigned i = 0; i < width; i++)
        value = value << 1 | bit_at(bytes, offset + i);
    return value;
}

bool bits_check_room(struct call *call, const struct key *key, uint64_t last)
{
    return last / 8 < bytes_of(key).length ||
           call_check_room(call, (size_t)(last / 8), ROOM_FOR_VALUE);
}

bool bits_grow_to(struct key *key, uint64_t last)
{
    if (last / 8 < bytes_of(key).length)
        return false;
    if (!key->ref)
        db_put(key, text_new(key->name, slice_of("")));
    text_write(key->ref, (size_t)(last / 8) + 1, slice_of(""));
    return true;
}

void bits_write(struct key *key, uint64_t offset, unsigned width, uint64_t value)
{
    uint8_t *bytes = (uint8_t *)bytes_of(key).data;
    for (uint64_t at = offset + width; at-- > offset; value >>= 1) {
        unsigned mask = 0x80u >> at % 8;
        bytes[at / 8] = (uint8_t)(value & 1 ? bytes[at / 8] | mask : bytes[at / 8] & ~mask);
    }
}

static void cmd_getbit(struct call *call)
{
    struct key key;
    uint64_t offset;
    if (bits_arg_offset(call, 2, 0, &offset) && call_find_typed(call, 1, ENTRY_STRING, &key))
        reply_count(call->out, bit_at(bytes_of(&key), offset));
}

static void cmd_setbit(struct call *call)
{
    struct key key;
    uint64_t offset;
    bool bit = call_arg_is(call, 3, "1");
    if (!bits_arg_offset(call, 2, 0, &offset) ||
        !(bit || call_arg_is(call, 3, "0") ||
          call_fail(call, "ERR bit is not an integer or out of range")) ||
        !call_find_typed(call, 1, ENTRY_STRING, &key) || !bits_check_room(call, &key, offset))
        return;
    bool grown = bits_grow_to(&key, offset), old = bit_at(bytes_of(&key), offset);
    bits_write(&key, offset, 1, bit);
    call_changed(call, &key, grown || bit != old);
    reply_count(call->out, old);
}

/* The bits from `start` up to, but not including, `end`. */
struct bit_range {
    uint64_t start, end;
};

/* Parses the optional BYTE or BIT argument. Sets *unit to the unit's size in bits. */
static bool parse_unit(struct call *call, size_t at, int64_t *unit)
{
    *unit = call_arg_is(call, at, "bit") ? 1 : 8;
    return at >= call->argc || *unit == 1 || call_arg_is(call, at, "byte") ||
           call_fail_syntax(call);
}

/* Converts inclusive indexes, in units of `unit` bits, to a range of bits. As in GETRANGE, a `stop`
 * before the start of the string means the first unit. */
static struct bit_range resolve(int64_t start, int64_t stop, int64_t unit, struct slice bytes)
{
    size_t length = bytes.length * 8 / (size_t)unit;
    struct span span = span_of(start, stop < -(int64_t)length ? 0 : stop, length);
    return (struct bit_range){span.start * (uint64_t)unit,
                              (span.start + span.count) * (uint64_t)unit};
}

/* Returns whether the range starts with 64 byte-aligned bits, which can be read as one word. */
static bool starts_word(struct bit_range range)
{
    return range.start % 8 == 0 && range.end - range.start >= 64;
}

static uint64_t word_at(struct slice bytes, uint64_t at)
{
    return lp_load_le((const uint8_t *)bytes.data + at / 8, 8);
}

static void cmd_bitcount(struct call *call)
{
    struct key key;
    int64_t start = 0, stop = -1, unit = 8;
    if (!call_find_typed(call, 1, ENTRY_STRING, &key))
        return;
    if (key.ref && call->argc > 2 &&
        (!(call->argc == 4 || call->argc == 5 || call_fail_syntax(call)) ||
         !call_integer(call, 2, &start) || !call_integer(call, 3, &stop)))
        return;
    bool is_empty = !key.ref || (start < 0 && start > stop);
    if (!is_empty && !parse_unit(call, 4, &unit))
        return;
    struct slice bytes = is_empty ? slice_of("") : bytes_of(&key);
    size_t count = 0;
    for (struct bit_range left = resolve(start, stop, unit, bytes); left.start < left.end;) {
        bool whole = starts_word(left);
        count += whole ? (size_t)__builtin_popcountll(word_at(bytes, left.start))
                       : bit_at(bytes, left.start);
        left.start += whole ? 64 : 1;
    }
    reply_count(call->out, count);
}

static void cmd_bitpos(struct call *call)
{
    struct key key;
    int64_t bit, start = 0, stop = -1, unit = 8;
    if (!call_integer(call, 2, &bit) ||
        !(bit == 0 || bit == 1 || call_fail(call, "ERR The bit argument must be 1 or 0.")) ||
        !call_find_typed(call, 1, ENTRY_STRING, &key))
        return;
    if (!key.ref) {
        reply_integer(call->out, -bit);
        return;
    }
    if (!(call->argc <= 6 || call_fail_syntax(call)) ||
        (call->argc > 3 && !call_integer(call, 3, &start)) || !parse_unit(call, 5, &unit) ||
        (call->argc > 4 && !call_integer(call, 4, &stop)))
        return;
    struct slice bytes = bytes_of(&key);
    struct bit_range left = resolve(start, stop, unit, bytes);
    /* Without an end argument, the string is treated as padded with zeroes on the right. */
    bool zero_follows = !bit && call->argc <= 4 && left.start < left.end;
    while (left.start < left.end && bit_at(bytes, left.start) != bit)
        left.start +=
            starts_word(left) && word_at(bytes, left.start) == (bit ? 0 : UINT64_MAX) ? 64 : 1;
    reply_integer(call->out, left.start < left.end || zero_follows ? (int64_t)left.start : -1);
}

enum bit_operation { AND, OR, XOR, NOT, BIT_OPERATIONS };

/* Combines `from` into `to`, which has `length` bytes. A shorter `from` is treated as padded with
 * zeroes. */
static void apply(enum bit_operation operation, uint8_t *to, size_t length, struct slice from)
{
    for (size_t at = 0; at < from.length; at += 8) {
        size_t size = MIN(from.length - at, 8);
        uint64_t own = 0, other = 0;
        buffer_copy((char *)&own, (char *)to + at, size);
        buffer_copy((char *)&other, from.data + at, size);
        own = operation == AND   ? own & other
              : operation == OR  ? own | other
              : operation == XOR ? own ^ other
                                 : ~other;
        buffer_copy((char *)to + at, (char *)&own, size);
    }
    if (operation == AND)
        memset(to + from.length, 0, length - from.length);
}

static void cmd_bitop(struct call *call)
{
    static const char *const words[] = {"and", "or", "xor", "not"};
    enum bit_operation operation =
        (enum bit_operation)call_arg_among(call, 1, words, BIT_OPERATIONS);
    if (!(operation < BIT_OPERATIONS || call_fail_syntax(call)) ||
        !(operation != NOT || call->argc == 4 ||
          call_fail(call, "ERR BITOP NOT must be called with a single source key.")))
        return;
    struct entry *result = text_new(call_arg(call, 2), slice_of(""));
    struct key key;
    for (size_t at = 3; at < call->argc; at++) {
        if (!call_find_typed(call, at, ENTRY_STRING, &key) ||
            !call_check_room(call, bytes_of(&key).length, ROOM_FOR_VALUE)) {
            mem_free(result);
            return;
        }
        text_write(&result, bytes_of(&key).length, slice_of(""));
        struct slice so_far = text_get(result);
        apply(at == 3 && operation == AND ? OR : operation, (uint8_t *)so_far.data, so_far.length,
              bytes_of(&key));
    }
    key = call_find(call, 2);
    call_store(call, &key, result, text_get(result).length);
}

/* clang-format off */
const struct command_family bits_commands = {"bitmap", (const struct command_row[]){
    {"getbit", cmd_getbit, 3, CMD_READ | CMD_FAST, ONE_KEY, "key offset",
     "O(1)", "Return the bit at an offset in a string"},
    {"setbit", cmd_setbit, 4, CMD_GROW, ONE_KEY, "key offset value",
     "O(1), plus the bytes that the string grows by", "Set or clear a bit"},
    {"bitcount", cmd_bitcount, -2, CMD_READ, ONE_KEY, "key [start end [BYTE|BIT]]",
     "O(n)", "Count the set bits in a string"},
    {"bitpos", cmd_bitpos, -3, CMD_READ, ONE_KEY, "key bit [start [end [BYTE|BIT]]]",
     "O(n)", "Return the position of the first set or clear bit"},
    {"bitop", cmd_bitop, -4, CMD_GROW, {2, -1, 1, .written_key = 2},
     "<AND|OR|XOR|NOT> destination key...",
     "O(k n)", "Store the result of a bitwise operation on strings in a key"},
    {0},
}};
/* clang-format on */
