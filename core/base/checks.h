/* CHECKS_ARE_ON turns on the checks that are too slow for a release. It is true in builds with
 * AddressSanitizer. Test it with `if`, not `#if`, so that every build compiles the checks. */
#ifndef CORE_BASE_CHECKS_H
#define CORE_BASE_CHECKS_H

#if defined(__SANITIZE_ADDRESS__)
#define CHECKS_ARE_ON 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define CHECKS_ARE_ON 1
#endif
#endif
#ifndef CHECKS_ARE_ON
#define CHECKS_ARE_ON 0
#endif

#endif
