/* Fuzzes the parsers of the configuration file and the AOF manifest. A rejected configuration must
 * have an error message. */
#include "fuzz.h"

#include "server/config/load.h"
#include "server/config/textfile.h"
#include "server/persist/aof/manifest.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer decoded = {0};
    if (!textfile_decode((struct slice){(const char *)data, size}, &decoded)) {
        struct slice text = {decoded.data, decoded.length};
        struct config config;
        config_init(&config);
        struct config_loader loader = {.config = &config, .forbid_includes = true};
        bool loaded = config_load_text(&loader, "fuzz.conf", text);
        assert(loaded == (loader.error.length == 0));
        config_loader_free(&loader);
        config_free(&config);

        struct manifest manifest = {0};
        manifest_parse(&manifest, text, &(size_t){0});
        manifest_free(&manifest);
    }
    buffer_free(&decoded);
    return 0;
}
