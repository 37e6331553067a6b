#include "server/engine/table/command.h"

#include "core/base/mem.h"
#include "server/engine/table/key_flags.h"
#include "server/engine/table/lacking.h"

enum { LOWER_CASE_BIT = 0x20 };

/* Returns the slot of the index at which the search for a name starts. The hash uses only the
 * length and three bytes of the name, and ignores case. `name` must not be empty. */
static size_t first_place(struct slice name)
{
    const unsigned char *bytes = (const unsigned char *)name.data;
    uint32_t sample = (uint32_t)bytes[0] << 24 | (uint32_t)bytes[name.length / 2] << 16 |
                      (uint32_t)bytes[name.length - 1] << 8 | 0x20202000 | (uint8_t)name.length;
    return (sample * 0x9E3779B1u >> 22) % COMMAND_INDEX_SIZE;
}

static size_t next_place(size_t place)
{
    return (place + 1) % COMMAND_INDEX_SIZE;
}

void command_table_add(struct command_table *table, const struct command_family *family)
{
    size_t parent = 0;
    for (const struct command_row *row = family->rows; row->name; row++) {
        table->commands = mem_resize(table->commands, ++table->count * sizeof *table->commands);
        table->commands[table->count - 1] = (struct command){
            row, family, .name_length = strlen(row->name), .key_flags = key_flags_of_row(row)};
        if (strchr(row->name, '|')) {
            table->commands[parent].subcommand_count++;
            continue;
        }
        parent = table->count - 1;
        size_t place = first_place(slice_of(row->name));
        while (table->index[place])
            place = next_place(place);
        table->index[place] = (uint16_t)table->count;
    }
}

void command_table_free(struct command_table *table)
{
    for (size_t i = 0; i < table->alias_count; i++)
        mem_free((char *)table->aliases[i].name.data);
    mem_free(table->aliases);
    for (size_t i = 0; i < table->count; i++)
        mem_free(table->commands[i].stats.durations);
    mem_free(table->commands);
}

/* Compares four bytes of a client's text with four of a lower-case name, ignoring case. */
static bool four_match(const char *typed, const char *own)
{
    uint32_t typed_word, own_word;
    memcpy(&typed_word, typed, 4);
    memcpy(&own_word, own, 4);
    return (typed_word | (own_word & LOWER_CASE_BIT * 0x01010101u)) == own_word;
}

bool command_is_named(const struct command *command, struct slice name)
{
    if (command->name_length != name.length)
        return false;
    /* Setting LOWER_CASE_BIT wherever our name has it folds letters to lower case, and cannot turn
     * any other byte into a letter. */
    const char *own = command->row->name;
    if (name.length >= 4 && name.length <= 8)
        return four_match(name.data, own) &&
               four_match(name.data + name.length - 4, own + name.length - 4);
    for (size_t i = 0; i < name.length; i++)
        if ((name.data[i] | (own[i] & LOWER_CASE_BIT)) != own[i])
            return false;
    return true;
}

struct command *command_find(const struct command_table *table, struct slice name)
{
    if (name.length == 0)
        return NULL;
    for (size_t place = first_place(name); table->index[place]; place = next_place(place)) {
        struct command *command = &table->commands[table->index[place] - 1];
        if (command_is_named(command, name))
            return command;
    }
    return NULL;
}

static struct command_alias *find_alias(const struct command_table *table, struct slice name)
{
    for (size_t i = 0; name.length > 0 && i < table->alias_count; i++)
        if (slice_is(name, table->aliases[i].name.data))
            return &table->aliases[i];
    return NULL;
}

struct command *command_find_for_client(const struct command_table *table, struct slice name)
{
    struct command *command = command_find(table, name);
    if (command && !command->is_renamed)
        return command;
    const struct command_alias *alias = find_alias(table, name);
    return alias ? &table->commands[alias->place] : NULL;
}

const char *command_table_rename(struct command_table *table, struct slice old, struct slice name)
{
    struct command *command = command_find_for_client(table, old);
    if (!command)
        return lacking_has(old) ? NULL : "there is no such command";
    const struct command *holder = command_find_for_client(table, name);
    if (holder && holder != command)
        return "another command has that name";
    if (memchr(name.data, '\0', name.length))
        return "a name must not hold a NUL byte";

    struct command_alias *alias = command->is_renamed ? find_alias(table, old) : NULL;
    if (alias) {
        mem_free((char *)alias->name.data);
    } else {
        table->aliases = mem_resize(table->aliases, ++table->alias_count * sizeof *alias);
        alias = &table->aliases[table->alias_count - 1];
    }
    *alias = (struct command_alias){(size_t)(command - table->commands),
                                    {mem_copy(name.data, name.length), name.length}};
    for (size_t i = 0; i <= command->subcommand_count; i++)
        command[i].is_renamed = true;
    return NULL;
}

bool command_is_off(const struct command_table *table, const struct command *command)
{
    for (size_t i = 0; command->is_renamed && i < table->alias_count; i++) {
        const struct command *renamed = &table->commands[table->aliases[i].place];
        if (command >= renamed && command <= renamed + renamed->subcommand_count)
            return table->aliases[i].name.length == 0;
    }
    return false;
}

const struct command *command_find_in_full(const struct command_table *table, struct slice name)
{
    for (size_t i = 0; i < table->count; i++)
        if (slice_is(name, table->commands[i].row->name))
            return &table->commands[i];
    return NULL;
}

static struct command *find_subcommand(struct command *command, struct slice name)
{
    for (size_t i = 1; i <= command->subcommand_count; i++)
        if (slice_is(name, command[i].row->name + command->name_length + 1))
            return &command[i];
    return NULL;
}

static struct command *resolve_subcommand(struct command *command, const struct request *request)
{
    if (command && command->subcommand_count > 0 && request->argc > 1)
        return find_subcommand(command, command_word(request, 1));
    return command;
}

struct command *command_for(const struct command_table *table, const struct request *request)
{
    return resolve_subcommand(command_find_for_client(table, command_word(request, 0)), request);
}

struct command *command_for_replay(const struct command_table *table, const struct request *request)
{
    return resolve_subcommand(command_find(table, command_word(request, 0)), request);
}
