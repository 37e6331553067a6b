/* What the server calls itself. */
#ifndef SERVER_ENGINE_VERSION_H
#define SERVER_ENGINE_VERSION_H

/* CMakeLists.txt reads this line. */
#define VERSION_LISTPACKD "1.2.0"
/* What HELLO and INFO give, since clients choose features by it. */
#define VERSION_REDIS "7.2.0"
#define VERSION_REDIS_NUMBER 0x070200

#endif
