#include "server/engine/users/command_rules.h"

#include "core/base/mem.h"
#include "server/engine/table/lacking.h"

#include <ctype.h>

static const char unknown[] = "Unknown command or category name in ACL";

struct command_rule {
    bool allows;
    unsigned category; /* 0 if the rule names a command, or a category that listpackd lacks. */
    /* The command that the rule covers, along with its subcommands. NULL for a category, or for a
     * command that listpackd lacks. */
    const struct command *command;
    /* For a rule about one first argument, such as +select|0: the argument's offset in `name`.
     * Otherwise 0. */
    size_t argument_at;
    char name[]; /* In lower case, except for any first argument. */
};

static bool covers(const struct command_rule *rule, const struct command *command)
{
    if (rule->category)
        return command_categories(command) & rule->category;
    return rule->command && command >= rule->command &&
           command <= rule->command + rule->command->subcommand_count;
}

/* Returns whether the rules allow `command`. Rules about a first argument are matched against
 * `argument`, and are skipped if argument.data is NULL. */
static bool decide(const struct command_rules *rules, const struct command *command,
                   struct slice argument)
{
    for (size_t i = rules->count; i-- > 0;) {
        const struct command_rule *rule = rules->rules[i];
        if (covers(rule, command) &&
            (!rule->argument_at ||
             (argument.data && slice_is(argument, rule->name + rule->argument_at))))
            return rule->allows;
    }
    return rules->starts_with_all;
}

/* Parsing */

static const char *resolve_command(struct command_rule *rule, const struct command_table *table)
{
    struct slice name = slice_of(rule->name);
    if ((rule->command = command_find_in_full(table, name)) || lacking_has(name))
        return NULL;
    const char *bar = strrchr(rule->name, '|');
    if (!bar)
        return unknown;
    struct slice parent = {rule->name, (size_t)(bar - rule->name)};
    rule->command = command_find_in_full(table, parent);
    if (!rule->allows || !(rule->command || lacking_has(parent)))
        return unknown;
    if (memchr(parent.data, '|', parent.length))
        return "Allowing first-arg of a subcommand is not supported";
    if (!bar[1])
        return "Syntax error";
    rule->argument_at = parent.length + 1;
    /* In Redis, DEBUG has no subcommands, so any word may follow it. */
    bool has_subcommands = rule->command && rule->command->subcommand_count > 0;
    return has_subcommands && !slice_is(parent, "debug") ? unknown : NULL;
}

/* Fills in the category or command that rule->name refers to. Returns NULL, or an error message. */
static const char *resolve(struct command_rule *rule, const struct command_table *table)
{
    if (rule->name[0] != '@')
        return resolve_command(rule, table);
    rule->category = category_find(slice_of(rule->name + 1));
    return rule->category || lacking_has_category(slice_of(rule->name + 1)) ? NULL : unknown;
}

/* Adding */

/* Returns whether `rule` applies to everything that `old` applies to, which makes `old`
 * redundant. */
static bool overrules(const struct command_rule *rule, const struct command_rule *old)
{
    size_t length = strlen(rule->name);
    return strncasecmp(old->name, rule->name, length) == 0 &&
           (old->name[length] == '\0' || (old->name[length] == '|' && !rule->argument_at));
}

static void drop_overruled(struct command_rules *rules, const struct command_rule *rule)
{
    size_t kept = 0;
    for (size_t i = 0; i < rules->count; i++) {
        if (overrules(rule, rules->rules[i]))
            mem_free(rules->rules[i]);
        else
            rules->rules[kept++] = rules->rules[i];
    }
    rules->count = kept;
}

/* Returns whether the rule is redundant, both here and in Redis, which has more commands. */
static bool changes_nothing(const struct command_rules *rules, const struct command_rule *rule)
{
    if (rules->count == 0)
        return rule->allows == rules->starts_with_all;
    return rule->command && rule->command->subcommand_count == 0 &&
           decide(rules, rule->command, (struct slice){0}) == rule->allows;
}

const char *command_rules_add(struct command_rules *rules, const struct command_table *table,
                              struct slice word)
{
    struct slice name = {word.data + 1, word.length - 1};
    if (slice_is(name, "@all")) {
        command_rules_free(rules);
        rules->starts_with_all = word.data[0] == '+';
        return NULL;
    }
    for (size_t i = 0; i < name.length; i++)
        if (!name.data[i] || isspace((unsigned char)name.data[i]))
            return unknown;
    struct command_rule *rule = mem_alloc_uncounted_zeroed(sizeof *rule + name.length + 1);
    rule->allows = word.data[0] == '+';
    memcpy(rule->name, name.data, name.length);
    const char *problem = resolve(rule, table);
    for (size_t i = 0; i < (rule->argument_at ? rule->argument_at : name.length); i++)
        rule->name[i] = (char)tolower((unsigned char)rule->name[i]);
    if (!problem)
        drop_overruled(rules, rule);
    if (!problem && rules->count == COMMAND_RULES_MOST)
        problem = "A user may have up to 2048 rules about commands";
    if (problem || changes_nothing(rules, rule)) {
        mem_free(rule);
        return problem;
    }
    MEM_UNCOUNTED_IN_SCOPE();
    rules->rules = mem_resize(rules->rules, (rules->count + 1) * sizeof rule);
    rules->rules[rules->count++] = rule;
    return NULL;
}

/* Checking, describing and copying */

void command_rules_compile(struct command_rules *rules, const struct command_table *table)
{
    mem_free(rules->allows);
    rules->allows = mem_alloc_uncounted(table->count * sizeof *rules->allows);
    for (size_t i = 0; i < table->count; i++)
        rules->allows[i] = decide(rules, &table->commands[i], (struct slice){0});
}

bool command_rules_allow(const struct command_rules *rules, const struct command_table *table,
                         const struct command *command, const struct request *request)
{
    if (rules->count == 0)
        return rules->starts_with_all;
    return rules->allows[command - table->commands] ||
           (request->argc > 1 && decide(rules, command, command_word(request, 1)));
}

bool command_rules_are_within(const struct command_rules *rules, const struct command_rules *wider,
                              const struct command_table *table)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct command *command = &table->commands[i];
        if (decide(wider, command, (struct slice){0}))
            continue;
        if (decide(rules, command, (struct slice){0}))
            return false;
        for (size_t n = 0; n < rules->count; n++) {
            const struct command_rule *rule = rules->rules[n];
            struct slice argument = slice_of(rule->name + rule->argument_at);
            if (rule->argument_at && covers(rule, command) && decide(rules, command, argument) &&
                !decide(wider, command, argument))
                return false;
        }
    }
    return true;
}

void command_rules_describe(const struct command_rules *rules, struct buffer *text)
{
    buffer_printf(text, rules->starts_with_all ? "+@all" : "-@all");
    for (size_t i = 0; i < rules->count; i++)
        buffer_printf(text, " %c%s", rules->rules[i]->allows ? '+' : '-', rules->rules[i]->name);
}

void command_rules_copy(struct command_rules *copy, const struct command_rules *rules)
{
    *copy = (struct command_rules){
        rules->starts_with_all, mem_alloc_uncounted(rules->count * sizeof(void *)), rules->count};
    for (size_t i = 0; i < rules->count; i++) {
        size_t size = sizeof(struct command_rule) + strlen(rules->rules[i]->name) + 1;
        copy->rules[i] = memcpy(mem_alloc_uncounted(size), rules->rules[i], size);
    }
}

void command_rules_free(struct command_rules *rules)
{
    for (size_t i = 0; i < rules->count; i++)
        mem_free(rules->rules[i]);
    mem_free(rules->rules);
    mem_free(rules->allows);
    *rules = (struct command_rules){0};
}
