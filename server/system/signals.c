#include "server/system/signals.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static void exit_at_once(int number)
{
    (void)number;
    _exit(EXIT_SUCCESS);
}

void signals_exit_at_once(void)
{
    signal(SIGTERM, exit_at_once);
    signal(SIGINT, exit_at_once);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

static void change_mask(int how)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigprocmask(how, &set, NULL);
}

void signals_hold(void)
{
    change_mask(SIG_BLOCK);
}

bool signals_stop_is_pending(void)
{
    sigset_t set;
    return sigpending(&set) == 0 && (sigismember(&set, SIGTERM) || sigismember(&set, SIGINT));
}

void signals_release(void)
{
    change_mask(SIG_UNBLOCK);
}
