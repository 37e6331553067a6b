/* Converts the server's settings to the plain struct that the engine takes, since the engine does
 * not depend on server/config. */
#ifndef SERVER_CONFIG_FOR_ENGINE_H
#define SERVER_CONFIG_FOR_ENGINE_H

#include "server/config/config.h"
#include "server/engine/engine.h"

struct engine_settings config_for_engine(const struct config *config);

#endif
