/* Recognizing the message that a Sentinel publishes on each server that it watches. The host gets
 * it through `greeted`. A pause of writes does not hold it, so that a paused primary hears of a
 * failover. It is then not sent to the replicas, which the Sentinel greets itself. */
#ifndef SERVER_ENGINE_GREETING_H
#define SERVER_ENGINE_GREETING_H

#include "server/engine/call.h"

/* A greeting can demote a primary, so it counts only from a user who could do that anyway. */
bool call_is_greeting(const struct call *call);

#endif
