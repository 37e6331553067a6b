#include "server/engine/command.h"

#include "core/base/mem.h"
#include "server/engine/key_flags.h"
#include "server/engine/password.h"

enum { LOWER_CASE_BIT = 0x20 };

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
    mem_free(table->commands);
}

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
    /* Setting that bit where our name has it makes any letter lower case, and nothing else one. */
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

struct command *command_for(const struct command_table *table, const struct request *request)
{
    const struct request_arg *argv = request->argv;
    struct command *command = command_find(table, (struct slice){argv[0].data, argv[0].length});
    if (command && command->subcommand_count > 0 && request->argc > 1)
        return find_subcommand(command, (struct slice){argv[1].data, argv[1].length});
    return command;
}

bool command_hides(const struct command *command, const struct request *request, size_t index)
{
    if (!(command->row->flags & CMD_SECRET) || index == 0)
        return false;
    if (strcmp(command->row->name, "config|set") != 0)
        return index > 1 || strcmp(command->row->name, "auth") == 0;
    for (size_t name = 2; name < index; name++) {
        struct slice text = {request->argv[name].data, request->argv[name].length};
        if (password_is_setting(text))
            return true;
    }
    return false;
}
