#include "server/engine/journal.h"

#include "core/base/number.h"

#include <assert.h>

enum { MOST_KEPT_BUFFER = 64 << 10 };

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

static void hand_over(struct journal *journal, struct journal_reader *reader)
{
    static const char multi[] = "*1\r\n$5\r\nMULTI\r\n", exec[] = "*1\r\n$4\r\nEXEC\r\n";
    struct buffer *unit = &journal->unit.out.bytes, *bytes = &reader->text.out.bytes;
    if (reader->text.db != journal->first_db)
        write_select(&reader->text, journal->first_db);
    if (journal->commands > 1)
        buffer_append(bytes, multi, sizeof multi - 1);
    if (!reader->link.next && unit->length > MAX(bytes->length, MOST_KEPT_BUFFER)) {
        /* The last reader gets a large unit's own memory, so that it never exists twice. */
        buffer_insert(unit, 0, bytes->data, bytes->length);
        buffer_free(bytes);
        *bytes = *unit;
        *unit = (struct buffer){0};
    } else {
        buffer_append(bytes, unit->data, unit->length);
    }
    if (journal->commands > 1)
        buffer_append(bytes, exec, sizeof exec - 1);
    reader->text.db = journal->unit.db;
    reader->text.selects += journal->unit.selects;
    reader->on_unit(reader);
}

static void close_unit(struct journal *journal)
{
    CHAIN_EACH (reader, &journal->readers, struct journal_reader, link)
        hand_over(journal, reader);
    journal->commands = journal->unit.selects = journal->unit.out.bytes.length = 0;
    if (journal->unit.out.bytes.capacity > MOST_KEPT_BUFFER)
        journal_free(journal);
}

void journal_unit(struct journal *journal, void (*action)(void *context), void *context)
{
    journal->depth++;
    action(context);
    if (--journal->depth == 0 && journal->commands > 0)
        close_unit(journal);
}
