/* The version numbers that the server reports. */
#ifndef SERVER_ENGINE_VERSION_H
#define SERVER_ENGINE_VERSION_H

/* CMakeLists.txt reads this line. */
#define VERSION_LISTPACKD "2.0.0"
/* The Redis version that HELLO and INFO report, since clients choose features by it. */
#define VERSION_REDIS "7.2.0"
#define VERSION_REDIS_NUMBER 0x070200

#endif
