#include "server/tools/survey/library.h"

const struct library *const libraries[] = {
    &library_sidekiq, &library_rq,     &library_bullmq, &library_celery,
    &library_qtake,   &library_stream, &library_list,   NULL,
};
