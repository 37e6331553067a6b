/* The constants of RDB, Redis's snapshot format. "From N" means in RDB type N and later ones.
 *
 *     file:     "REDIS" version(4 digits) | record... | FF | crc64 (LE)
 *     record:   an opcode and its operands, or: type | key | value
 *     payload:  type | value | version (u16 LE) | crc64 (LE)          (DUMP and RESTORE)
 *
 *     stream:   count <raw-id-string listpack>... | length last-id
 *               | from 19: first-id max-deleted-id added | count group...
 *               | from 26: duration max-size count producer... added duplicates
 *     group:    name last-id | from 19: entries-read | count <raw-id time deliveries>...
 *               | count consumer... | from 27: count released-raw-id...
 *     consumer: name seen-time | from 21: active-time | count raw-id...
 *
 *     hash with per-field expiry, by type. "No expiry" is -1 in type 22, and otherwise 0.
 *         22:   count <field value expiry (i64 LE)>...
 *         24:   earliest-expiry (i64 LE) count <expiry (as a length) field value>...
 *         25:   earliest-expiry (i64 LE) listpack of <field value expiry>...
 *
 *     length:   00xxxxxx | 01xxxxxx xxxxxxxx | 80 u32 BE | 81 u64 BE
 *     string:   length bytes | C0 i8 | C1 i16 LE | C2 i32 LE | C3 length length lzf-bytes */
#ifndef CORE_RDB_FORMAT_H
#define CORE_RDB_FORMAT_H

/* The version that listpackd writes, the first version whose files end with a checksum, and the
 * size of a payload's version and checksum together. */
enum { RDB_VERSION = 10, RDB_FIRST_WITH_CHECKSUM = 5, RDB_PAYLOAD_FOOTER = 10 };

enum rdb_type {
    RDB_STRING = 0,
    RDB_LIST = 1,
    RDB_SET = 2,
    RDB_ZSET_TEXT_SCORES = 3,
    RDB_HASH = 4,
    RDB_ZSET = 5,
    RDB_HASH_ZIPMAP = 9,
    RDB_LIST_ZIPLIST = 10,
    RDB_SET_INTSET = 11,
    RDB_ZSET_ZIPLIST = 12,
    RDB_HASH_ZIPLIST = 13,
    RDB_LIST_OF_ZIPLISTS = 14,
    RDB_STREAM = 15,
    RDB_HASH_LISTPACK = 16,
    RDB_ZSET_LISTPACK = 17,
    RDB_LIST_OF_LISTPACKS = 18,
    RDB_STREAM_WITH_COUNTS = 19,
    RDB_SET_LISTPACK = 20,
    RDB_STREAM_WITH_ACTIVITY = 21,
    /* Redis's release candidates used 22 for a different encoding. */
    RDB_VALKEY_HASH_WITH_EXPIRY = 22,
    RDB_HASH_WITH_EXPIRY = 24,
    RDB_HASH_LISTPACK_WITH_EXPIRY = 25,
    RDB_STREAM_WITH_PRODUCERS = 26,
    RDB_STREAM_WITH_RELEASES = 27,
};

enum rdb_opcode {
    RDB_FIRST_OPCODE = 240,
    RDB_SLOT_INFO = 244,
    RDB_FUNCTION = 245,
    RDB_FUNCTION_OLD = 246,
    RDB_MODULE_AUX = 247,
    RDB_IDLE = 248,
    RDB_FREQUENCY = 249,
    RDB_AUX = 250,
    RDB_RESIZE_DB = 251,
    RDB_EXPIRE_MS = 252,
    RDB_EXPIRE_SECONDS = 253,
    RDB_SELECT_DB = 254,
    RDB_END = 255,
};

/* The native format is RDB 10 with records for cold data as it is. docs/format.md specifies it. Its
 * version in a file's header is RDB_NATIVE_BASE plus that of the format. */
enum { RDB_NATIVE_BASE = 9000, RDB_NATIVE_VERSION = RDB_NATIVE_BASE + 4 };
/* What a replica announces with REPLCONF capa, to get its full sync in this format. */
#define RDB_NATIVE_CAPABILITY "listpackd-format-4"
enum rdb_native_type {
    RDB_COLD_STRING = 200,
    RDB_COLD_HASH,
    RDB_NATIVE_LIST,
    RDB_NATIVE_HASH,
    RDB_NATIVE_ZSET,
    /* Looks like a key to earlier releases, so that their error shows its name. */
    RDB_NATIVE_NOTICE = 239,
};
enum { RDB_DICTIONARY = 240, RDB_SPILL_FILE };
/* The forms of a value, and the parts of a list. */
enum rdb_value_form { RDB_VALUE_PLAIN, RDB_VALUE_FRAME, RDB_VALUE_STUB };
enum rdb_list_part {
    RDB_PART_END,
    RDB_PART_CHUNK,
    RDB_PART_SAMPLE,
    RDB_PART_BLOCK,
    RDB_PART_REPEAT
};
enum { RDB_BLOCK_IS_SPILLED = 1, RDB_BLOCK_BY_COLUMNS = 2, RDB_BLOCK_IS_SHARED = 4 };

/* The first byte of a length, and of a specially encoded string. */
enum { RDB_LENGTH14 = 0x40, RDB_LENGTH32 = 0x80, RDB_LENGTH64 = 0x81 };
enum { RDB_INT8 = 0xC0, RDB_INT16, RDB_INT32, RDB_LZF };
/* The kinds of node in RDB_LIST_OF_LISTPACKS: a single element, or a listpack. */
enum { RDB_NODE_PLAIN = 1, RDB_NODE_PACKED = 2 };

/* The names of RDB_AUX records. */
#define RDB_AUX_SCRIPT "lua"    /* A Lua script. Redis 7.0 and later ignore this record. */
#define RDB_AUX_CREATED "ctime" /* In Unix seconds. */
#define RDB_AUX_REPL_DB "repl-stream-db"
#define RDB_AUX_REPL_ID "repl-id"
#define RDB_AUX_REPL_OFFSET "repl-offset"

#endif
