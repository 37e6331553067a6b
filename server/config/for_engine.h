/* The settings as the engine takes them. */
#ifndef SERVER_CONFIG_FOR_ENGINE_H
#define SERVER_CONFIG_FOR_ENGINE_H

#include "server/config/config.h"
#include "server/engine/engine.h"

struct engine_settings config_for_engine(const struct config *config);

#endif
