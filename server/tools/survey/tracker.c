#include "server/tools/survey/tracker.h"

#include "core/base/mem.h"
#include "server/system/clock.h"
#include "server/tools/survey/library.h"

enum {
    REST_PER_SEARCH = 9,
    LEAST_REST_MS = 5000,
    ATTEND_EVERY_MS = 100,
    /* An empty list has no key to be found by. It is kept for this long, so that a queue that its
     * workers keep empty shows as such. */
    KEPT_UNSEEN_MS = 60 * 60 * 1000,
};

/* A connection that was left open may have been closed since, by a restart or the server's
 * `timeout`. So only the failure of a new one counts. */
static bool refresh_on_good_connection(struct tracker *tracker)
{
    struct survey *survey = &tracker->survey;
    struct remote *remote = &tracker->remote;
    if (survey->remote && !remote_has_failed(remote)) {
        bool works = survey_refresh(survey, SURVEY_KNOWN);
        if (!remote_has_failed(remote))
            return works;
    }
    if (survey->remote)
        remote_close(remote);
    remote_open(remote, &tracker->target->url, &tracker->target->config, REMOTE_IMPATIENT);
    survey->remote = remote;
    return survey_refresh(survey, SURVEY_KNOWN);
}

static void add_sample(struct queue *queue, int64_t now_ms)
{
    int64_t waiting = queue_figure(queue, WAITING), held = waiting;
    if (queue->library->counts_created_jobs)
        held = waiting >= 0 && queue_knows(queue, DELAYED) ? waiting + queue->figures[DELAYED] : -1;
    if (!queue->trend)
        queue->trend = mem_alloc_zeroed(sizeof *queue->trend);
    /* A list's count starts again whenever it has been nearly empty, and may then look unchanged.
     */
    int64_t since = queue->figures[COUNTED_SINCE];
    if (queue->trend->count > 0 && since != queue->trend->samples[0].counted_since)
        queue->missing |= FIGURE(ADDED);
    trend_add(queue->trend,
              (struct sample){now_ms, waiting, queue_figure(queue, ADDED), held, since});
    if (waiting > 0)
        queue->seen_ms = now_ms;
}

void tracker_refresh(struct tracker *tracker)
{
    struct survey *survey = &tracker->survey;
    tracker->problem.length = 0;
    if (!refresh_on_good_connection(tracker) || *survey->refusal)
        survey_explain(survey, &tracker->problem);
    else if (tracker->search_problem.length > 0)
        buffer_printf(&tracker->problem, "%s", tracker->search_problem.data);
    survey_cut(survey, TRACKER_MOST_QUEUES, tracker->searched_ms);

    int64_t now_ms = clock_steady_ms();
    for (size_t i = 0; i < survey->count; i++)
        add_sample(survey->queues[i], now_ms);
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
        trend_add(&tracker->trends[resource],
                  (struct sample){now_ms, survey->headroom[resource].left});
}

static void attend_meanwhile(void *owner)
{
    struct tracker *tracker = owner;
    if (clock_steady_ms() - tracker->attended_ms < ATTEND_EVERY_MS)
        return;
    tracker->attend(tracker->view, 0);
    tracker->attended_ms = clock_steady_ms();
}

/* Gives a search the queues that it might not find again. */
static void hand_over_recent(const struct survey *known, struct survey *search)
{
    int64_t now_ms = clock_steady_ms();
    for (size_t i = 0; i < known->database_count; i++) {
        const struct database *database = known->databases[i];
        for (size_t at = 0; at < database->count; at++)
            if (now_ms - database->queues[at]->seen_ms < KEPT_UNSEEN_MS)
                survey_adopt(search, database->queues[at]);
    }
}

/* Follows exactly the queues in a search's results from now on. They keep their trends. */
static void follow(struct tracker *tracker, const struct survey *search)
{
    struct survey next = {.remote = tracker->survey.remote};
    for (size_t i = 0; i < search->count; i++) {
        struct queue *before = survey_adopt(&tracker->survey, search->queues[i]);
        survey_adopt(&next, search->queues[i])->trend = before->trend;
        before->trend = NULL;
    }
    survey_free(&tracker->survey);
    tracker->survey = next;
}

static void search_for_queues(struct tracker *tracker, int64_t begun_ms)
{
    struct remote remote;
    remote_open(&remote, &tracker->target->url, &tracker->target->config, REMOTE_IMPATIENT);
    remote.between_batches = attend_meanwhile;
    remote.owner = tracker;
    tracker->attended_ms = clock_steady_ms();
    struct survey search = {.remote = &remote};
    hand_over_recent(&tracker->survey, &search);
    bool works = survey_refresh(&search, SURVEY_DISCOVER_DEEP);
    if (works) {
        tracker->has_searched = true;
        tracker->searched_ms = begun_ms;
        tracker->found = search.count;
        survey_cut(&search, TRACKER_MOST_QUEUES, begun_ms);
        follow(tracker, &search);
    }
    tracker->search_problem.length = 0;
    if (works && *search.refusal)
        survey_explain(&search, &tracker->search_problem);
    survey_free(&search);
    remote_close(&remote);
}

void tracker_run(struct tracker *tracker)
{
    for (;;) {
        int64_t begun_ms = clock_steady_ms();
        search_for_queues(tracker, begun_ms);
        int64_t now_ms = clock_steady_ms();
        int64_t due_ms = now_ms + MAX(REST_PER_SEARCH * (now_ms - begun_ms), LEAST_REST_MS);
        for (; now_ms < due_ms; now_ms = clock_steady_ms())
            tracker->attend(tracker->view, due_ms - now_ms);
    }
}
