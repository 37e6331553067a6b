#include "server/persist/aof/scanner.h"

#include "core/listpack/listpack.h"

static const struct parser_limits aof_limits = {LISTPACK_MAX_BYTES, .from_journal = true};

void scanner_init(struct scanner *scanner, struct datafile *file, uint64_t start, uint64_t limit)
{
    *scanner = (struct scanner){file, parser_new(), start, limit, start, start, NULL};
}

static size_t read_more(void *context, size_t most, const char **data)
{
    struct scanner *scanner = context;
    struct slice more =
        datafile_at(scanner->file, scanner->fed, MIN(scanner->limit, scanner->fed + most));
    scanner->fed += more.length;
    *data = more.data;
    return more.length;
}

enum scanned scanner_next(struct scanner *scanner)
{
    struct parser *parser = scanner->parser;
    size_t count;
    scanner->start = scanner->end;
    scanner->request = parser_pull(parser, &aof_limits, read_more, scanner, &count);
    if (parser_error(parser))
        return SCANNED_MALFORMED;
    if (count == 0)
        return scanner->start == scanner->limit ? SCANNED_ALL : SCANNED_UNFINISHED;
    parser_take(parser);
    scanner->end = scanner->fed - parser_unparsed(parser);
    return scanner->request->argc > 0 ? SCANNED_COMMAND : SCANNED_COMMENT;
}

void scanner_free(struct scanner *scanner)
{
    parser_free(scanner->parser);
}
