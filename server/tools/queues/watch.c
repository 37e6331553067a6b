/* A frame is drawn over the last one, and no mode of the terminal is changed. So there is nothing
 * to restore, however the process ends, and the last frame stays in view. */
#include "server/tools/queues/watch.h"

#include "server/system/clock.h"
#include "server/system/log.h"
#include "server/tools/queues/queues.h"
#include "server/tools/queues/table.h"
#include "server/tools/queues/text.h"
#include "server/tools/survey/tracker.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define GO_HOME "\033[H"
#define ERASE_LINE "\033[K"
#define ERASE_BELOW "\033[J"

enum { FRAME_MS = 1000 };
/* The heading, the line for a problem, the titles, and the line that counts the hidden queues. */
enum { OTHER_LINES = 4 + TABLE_HEADROOM_LINES };

struct watch {
    struct tracker tracker;
    int64_t due_ms;
    bool has_drawn;
};

/* Both are SIZE_MAX if the output is no terminal. */
struct screen {
    size_t width, height;
};

static struct screen measure_screen(void)
{
    struct winsize size = {0};
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0)
        return (struct screen){SIZE_MAX, SIZE_MAX};
    return (struct screen){size.ws_col > 0 ? size.ws_col : 80, size.ws_row > 0 ? size.ws_row : 24};
}

static size_t count_queues(const struct tracker *tracker)
{
    size_t count = tracker->survey.count;
    return count == TRACKER_MOST_QUEUES ? MAX(count, tracker->found) : count;
}

static void append_heading(struct buffer *frame, const struct tracker *tracker)
{
    char clock[sizeof "23:59:59"];
    strftime(clock, sizeof clock, "%T", localtime(&(time_t){time(NULL)}));
    const struct url *url = &tracker->target->url;
    buffer_printf(frame, "%s  %s port %s%s\n", clock, url->host, url->port,
                  tracker->has_searched ? "" : "  (still searching for queues)");
    buffer_printf(frame, "%s\n", tracker->problem.length > 0 ? tracker->problem.data : "");
}

static void compose(struct buffer *frame, const struct tracker *tracker, struct screen screen)
{
    const struct survey *survey = &tracker->survey;
    append_heading(frame, tracker);
    size_t shown = MIN(survey->count, MAX(screen.height, OTHER_LINES + 1) - OTHER_LINES);
    table_queues(frame, survey->queues, shown, screen.width);
    if (shown < count_queues(tracker))
        buffer_printf(frame, "and %zu%s more\n", count_queues(tracker) - shown,
                      survey->count == TRACKER_MOST_QUEUES ? " or" : "");
    table_headroom(frame, survey, tracker->trends);
}

/* Each line is erased before it is written, since erasing after one of full width would take its
 * last character. */
static void paint(const struct buffer *frame, struct screen screen)
{
    struct buffer line = {0};
    const char *at = frame->data, *end = at + frame->length;
    fputs(GO_HOME, stdout);
    for (size_t row = 0; row < screen.height && at < end; row++) {
        size_t length = strcspn(at, "\n");
        line.length = 0;
        buffer_append(&line, at, length);
        text_shorten(&line, screen.width);
        printf(ERASE_LINE "%.*s\n", (int)line.length, line.data);
        at += length + 1;
    }
    fputs(ERASE_BELOW, stdout);
    buffer_free(&line);
}

static void draw(const struct tracker *tracker)
{
    struct buffer frame = {0};
    struct screen screen = measure_screen();
    bool is_terminal = screen.height != SIZE_MAX;
    /* The last row is left for the cursor, and for the shell's prompt afterwards. */
    screen.height -= is_terminal;
    compose(&frame, tracker, screen);
    if (is_terminal)
        paint(&frame, screen);
    else
        printf("%.*s\n", (int)frame.length, frame.data);
    buffer_free(&frame);
    if (fflush(stdout) != 0) {
        if (errno != EPIPE)
            log_fatal("cannot write the output: %s", strerror(errno));
        _exit(QUEUES_FAILED);
    }
}

static void attend(void *view, int64_t wait_ms)
{
    struct watch *watch = view;
    struct tracker *tracker = &watch->tracker;
    int64_t now_ms = clock_steady_ms();
    if (now_ms < watch->due_ms) {
        poll(NULL, 0, (int)MIN(wait_ms, watch->due_ms - now_ms));
        return;
    }
    watch->due_ms = now_ms + FRAME_MS;
    tracker_refresh(tracker);
    if (!watch->has_drawn && !tracker->survey.info) {
        const struct url *url = &tracker->target->url;
        log_fatal("%s port %s: %s", url->host, url->port, tracker->problem.data);
        _exit(QUEUES_FAILED);
    }
    watch->has_drawn = true;
    draw(tracker);
}

void watch_queues(const struct target *target)
{
    static char output[64 << 10]; /* A frame that is written at once does not flicker. */
    setvbuf(stdout, output, _IOFBF, sizeof output);
    struct watch watch = {.tracker = {target, attend, &watch}};
    tracker_run(&watch.tracker);
}
