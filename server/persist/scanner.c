#include "server/persist/scanner.h"

#include "core/listpack/listpack.h"

static const struct parser_limits log_limits = {LISTPACK_MAX_BYTES, .from_log = true};

void scanner_init(struct scanner *scanner, struct datafile *file, uint64_t start, uint64_t limit)
{
    *scanner = (struct scanner){file, parser_new(), start, limit, start, start, NULL};
}

enum scanned scanner_next(struct scanner *scanner)
{
    struct parser *parser = scanner->parser;
    scanner->start = scanner->end;
    for (size_t count; scanner->request = parser_peek(parser, &log_limits, &count), count == 0;) {
        if (parser_error(parser))
            return SCANNED_MALFORMED;
        struct slice more = datafile_at(scanner->file, scanner->fed,
                                        MIN(scanner->limit, scanner->fed + PARSER_FEED_SIZE));
        if (more.length == 0)
            return scanner->start == scanner->limit ? SCANNED_ALL : SCANNED_UNFINISHED;
        parser_feed(parser, more.data, more.length);
        scanner->fed += more.length;
    }
    parser_take(parser);
    scanner->end = scanner->fed - parser_unparsed(parser);
    return scanner->request->argc > 0 ? SCANNED_COMMAND : SCANNED_COMMENT;
}

void scanner_free(struct scanner *scanner)
{
    parser_free(scanner->parser);
}
