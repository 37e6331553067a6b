/* BITFIELD: integers of any width, anywhere in a string. */
#include "core/base/number.h"
#include "server/commands/string/bits.h"
#include "server/engine/table/key_flags.h"

enum action { GET, SET, INCRBY, OVERFLOW, ACTIONS };
enum overflow { WRAP, SATURATE, FAIL, OVERFLOWS };

/* One operation of a BITFIELD command. */
struct step {
    enum action action;
    enum overflow overflow; /* Stays in effect for later steps, until the next OVERFLOW. */
    bool is_signed;
    unsigned width;
    uint64_t offset;
    int64_t operand;
};

static bool parse_type(struct call *call, size_t at, struct step *step)
{
    struct slice text = call_arg(call, at);
    int64_t width = 0;
    step->is_signed = text.length > 0 && text.data[0] == 'i';
    bool valid = (step->is_signed || (text.length > 0 && text.data[0] == 'u')) &&
                 number_parse_integer((struct slice){text.data + 1, text.length - 1}, &width) &&
                 width >= 1 && width <= 63 + step->is_signed;
    step->width = (unsigned)width;
    return valid || call_fail(call, "ERR Invalid bitfield type. Use something like i16 u8. Note "
                                    "that u64 is not supported but i64 is.");
}

/* Parses the step at *at, and moves *at to the next step. */
static bool parse_step(struct call *call, size_t *at, struct step *step)
{
    static const char *const actions[] = {"get", "set", "incrby", "overflow"};
    static const char *const overflows[] = {"wrap", "sat", "fail"};
    size_t first = *at;
    step->action = (enum action)call_arg_among(call, first, actions, ACTIONS);
    *at += step->action == OVERFLOW ? 2 : step->action == GET ? 3 : 4;
    if (step->action == ACTIONS || *at > call->argc)
        return call_fail_syntax(call);
    if (step->action == OVERFLOW) {
        step->overflow = (enum overflow)call_arg_among(call, first + 1, overflows, OVERFLOWS);
        return step->overflow < OVERFLOWS || call_fail(call, "ERR Invalid OVERFLOW type specified");
    }
    return parse_type(call, first + 1, step) &&
           bits_arg_offset(call, first + 2, step->width, &step->offset) &&
           (step->action == GET || call_integer(call, first + 3, &step->operand));
}

/* Truncates `bits` to the step's width, and sign-extends the result if the step's type is
 * signed. */
static int64_t wrapped(const struct step *step, uint64_t bits)
{
    uint64_t top = (uint64_t)1 << (step->width - 1) % 64;
    bits &= top | (top - 1);
    return (int64_t)(step->is_signed ? (bits ^ top) - top : bits);
}

/* Computes the field's new value in *next. Returns false if it overflows under OVERFLOW FAIL. */
static bool compute(const struct step *step, int64_t old, int64_t *next)
{
    int64_t most = INT64_MAX >> (63 - step->width + step->is_signed),
            least = step->is_signed ? -most - 1 : 0;
    bool beyond = __builtin_add_overflow(step->action == INCRBY ? old : 0, step->operand, next);
    if (!beyond && *next >= least && *next <= most)
        return true;
    /* Redis reads a negative value for an unsigned field as a very large one. */
    bool too_high = step->operand > 0 || (step->action == SET && !step->is_signed);
    *next = step->overflow == WRAP ? wrapped(step, (uint64_t)*next) : too_high ? most : least;
    return step->overflow != FAIL;
}

/* Runs one step and replies with its result. Returns whether the step counts as a change. As in
 * Redis, every write counts if the command has made the string longer. */
static bool run_step(struct call *call, struct key *key, const struct step *step, bool has_grown)
{
    int64_t old = wrapped(step, bits_read(key, step->offset, step->width)), next = old;
    if (step->action != GET && !compute(step, old, &next)) {
        reply_null(call->out);
        return false;
    }
    if (next != old)
        bits_write(key, step->offset, step->width, (uint64_t)next);
    reply_integer(call->out, step->action == SET ? old : next);
    return step->action != GET && (has_grown || next != old);
}

static void cmd_bitfield(struct call *call)
{
    struct step step = {0};
    size_t replies = 0, changes = 0;
    uint64_t end = 0; /* One past the highest bit that is written, or 0 for no writes. */
    for (size_t at = 2; at < call->argc; replies += step.action != OVERFLOW) {
        if (!parse_step(call, &at, &step))
            return;
        if (step.action == SET || step.action == INCRBY)
            end = MAX(end, step.offset + step.width);
    }
    struct key key;
    if (end > 0 && !(call->command->row->flags & CMD_WRITE)) {
        call_fail(call, "ERR BITFIELD_RO only supports the GET subcommand");
        return;
    }
    /* Refuse a write that would make the string too long to save and load. */
    if (end > 8 * (uint64_t)LISTPACK_MAX_BYTES) {
        call_fail(call, "ERR bit offset is not an integer or out of range");
        return;
    }
    if (!call_find_typed(call, 1, ENTRY_STRING, &key) ||
        (end > 0 && !bits_check_room(call, &key, end - 1)))
        return;
    bool has_grown = end > 0 && bits_grow_to(&key, end - 1);
    reply_array(call->out, replies);
    step.overflow = WRAP;
    for (size_t at = 2; at < call->argc && parse_step(call, &at, &step);)
        changes += step.action != OVERFLOW && run_step(call, &key, &step, has_grown);
    call_changed(call, &key, MAX(changes, (size_t)has_grown));
}

/* clang-format off */
const struct command_family bitfield_commands = {"bitmap", (const struct command_row[]){
    {"bitfield", cmd_bitfield, -2, CMD_GROW, ONE_KEY,
     "key [GET encoding place|SET encoding place value|INCRBY encoding place increment|"
     "OVERFLOW <WRAP|SAT|FAIL>]...",
     "O(m)", "Read, set and increment integers of any bit width in a string",
     .key_flags_for = key_flags_of_bitfield},
    {"bitfield_ro", cmd_bitfield, -2, CMD_READ | CMD_FAST, ONE_KEY, "key [GET encoding place]...",
     "O(m)", "Like BITFIELD, but read-only"},
    {0},
}};
/* clang-format on */
