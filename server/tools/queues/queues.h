/* `listpackd --queues`, which shows every queue of a running listpackd or Redis. */
#ifndef SERVER_TOOLS_QUEUES_QUEUES_H
#define SERVER_TOOLS_QUEUES_QUEUES_H

/* The values are the exit status. */
enum queues_status {
    QUEUES_SHOWN,
    QUEUES_PARTLY_SHOWN, /* The server has refused a request. */
    QUEUES_FAILED,
};

/* Takes the arguments after --queues: a URL, which may be left out, --json, --watch or --listen,
 * and settings. Any problem has been reported. */
enum queues_status show_queues(int argc, char **argv);

#endif
