#include "server/engine/journal.h"

#include "core/base/number.h"

#include <assert.h>

void journal_add_reader(struct journal *journal, struct journal_reader *reader)
{
    reader->text.db = -1;
    chain_append(&journal->readers, &reader->link);
}

void journal_remove_reader(struct journal *journal, struct journal_reader *reader)
{
    chain_remove(&journal->readers, &reader->link);
}

void journal_free(struct journal *journal)
{
    buffer_free(&journal->unit.out.bytes);
    buffer_free(&journal->messages);
}

__attribute__((noinline)) static void write_select(struct journal_text *text, int db)
{
    char digits[DECIMAL_SIZE];
    struct slice number = number_format_integer(db, digits);
    reply_array(&text->out, 2);
    reply_string(&text->out, "SELECT");
    reply_bulk(&text->out, number.data, number.length);
    text->db = db;
    text->selects++;
}

void journal_begin(struct journal *journal, int db, size_t argc)
{
    assert(journal->depth > 0);
    if (!journal_is_read(journal))
        return;
    if (journal->commands++ == 0)
        journal->first_db = journal->unit.db = db;
    if (journal->unit.db != db)
        write_select(&journal->unit, db);
    reply_array(&journal->unit.out, argc);
}

void journal_word(struct journal *journal, struct slice word)
{
    if (journal_is_read(journal))
        reply_bulk(&journal->unit.out, word.data, word.length);
}

void journal_message(struct journal *journal, struct slice channel, struct slice message)
{
    bool is_wanted = false;
    CHAIN_EACH (reader, &journal->readers, const struct journal_reader, link)
        is_wanted |= reader->wants_messages;
    if (!is_wanted)
        return;
    struct reply *out = &journal->unit.out;
    size_t start = out->bytes.length;
    reply_array(out, 3);
    reply_string(out, "PUBLISH");
    reply_bulk(out, channel.data, channel.length);
    reply_bulk(out, message.data, message.length);
    buffer_append(&journal->messages, (size_t[]){start, out->bytes.length}, 2 * sizeof start);
}

static size_t message_count(const struct journal *journal)
{
    return journal->messages.length / (2 * sizeof(size_t));
}

/* Appends the unit to `bytes`, leaving out any PUBLISH that the reader does not want. */
static void append_unit(struct journal *journal, const struct journal_reader *reader,
                        struct buffer *bytes)
{
    struct buffer *unit = &journal->unit.out.bytes;
    const size_t *marks = (const size_t *)journal->messages.data;
    size_t from = 0;
    for (size_t i = 0; !reader->wants_messages && i < message_count(journal); i++) {
        buffer_append(bytes, unit->data + from, marks[2 * i] - from);
        from = marks[2 * i + 1];
    }
    if (from == 0 && !reader->link.next &&
        unit->length > MAX(bytes->length, BUFFER_KEPT_FOR_COMMAND)) {
        /* The last reader takes over the buffer of a large unit, which avoids a second copy. */
        buffer_insert(unit, 0, bytes->data, bytes->length);
        buffer_free(bytes);
        *bytes = *unit;
        *unit = (struct buffer){0};
    } else {
        buffer_append(bytes, unit->data + from, unit->length - from);
    }
}

/* Passes the finished unit to one reader, adding SELECT, MULTI and EXEC where they are needed. */
static void hand_over(struct journal *journal, struct journal_reader *reader)
{
    static const char multi[] = "*1\r\n$5\r\nMULTI\r\n", exec[] = "*1\r\n$4\r\nEXEC\r\n";
    struct buffer *bytes = &reader->text.out.bytes;
    size_t count = journal->commands + (reader->wants_messages ? message_count(journal) : 0);
    if (count == 0)
        return;
    if (journal->commands > 0) {
        if (reader->text.db != journal->first_db)
            write_select(&reader->text, journal->first_db);
        reader->text.db = journal->unit.db;
        reader->text.selects += journal->unit.selects;
    }
    if (count > 1)
        buffer_append(bytes, multi, sizeof multi - 1);
    append_unit(journal, reader, bytes);
    if (count > 1)
        buffer_append(bytes, exec, sizeof exec - 1);
    reader->on_unit(reader);
}

void journal_drop_unit(struct journal *journal)
{
    journal->commands = journal->unit.selects = 0;
    buffer_clear(&journal->unit.out.bytes, BUFFER_KEPT_FOR_COMMAND);
    buffer_clear(&journal->messages, BUFFER_KEPT_FOR_COMMAND);
}

void journal_cut_unit(struct journal *journal)
{
    CHAIN_EACH (reader, &journal->readers, struct journal_reader, link)
        hand_over(journal, reader);
    journal_drop_unit(journal);
}

void journal_unit(struct journal *journal, void (*action)(void *context), void *context)
{
    journal->depth++;
    action(context);
    if (--journal->depth == 0 && journal->unit.out.bytes.length > 0)
        journal_cut_unit(journal);
}
