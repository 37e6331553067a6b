#include "server/engine/table/lacking.h"

static const char of_redis_7[] =
    "asking client|caching client|getredir client|tracking client|trackinginfo "
    "cluster cluster|addslots cluster|addslotsrange cluster|bumpepoch "
    "cluster|count-failure-reports cluster|countkeysinslot cluster|delslots "
    "cluster|delslotsrange cluster|failover cluster|flushslots cluster|forget "
    "cluster|getkeysinslot cluster|help cluster|info cluster|keyslot cluster|links cluster|meet "
    "cluster|myid cluster|nodes cluster|replicas cluster|replicate cluster|reset "
    "cluster|saveconfig cluster|set-config-epoch cluster|setslot cluster|shards cluster|slaves "
    "cluster|slots "
    "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember "
    "georadiusbymember_ro geosearch geosearchstore latency|doctor latency|graph "
    "lcs lolwut "
    "memory|doctor memory|malloc-stats migrate module module|help module|list "
    "module|load module|loadex module|unload object|freq object|idletime object|refcount "
    "pfdebug pfselftest pubsub|shardchannels pubsub|shardnumsub restore-asking "
    "script|debug spublish ssubscribe sunsubscribe";

static const char of_newer_servers[] =
    "arcount ardel ardelrange arget argetrange argrep arinfo arinsert arlastitems arlen armget "
    "armset arnext arop arring arscan arseek arset client|capa client|import-source "
    "clusterscan cluster|cancelslotmigrations cluster|flushslot "
    "cluster|getslotmigrations cluster|migrateslots cluster|migration cluster|myshardid "
    "cluster|slot-stats cluster|syncslots commandlog commandlog|get commandlog|help "
    "commandlog|len commandlog|reset delex delifeq digest hexpire hexpireat hexpiretime hgetdel "
    "hgetex hotkeys hotkeys|get hotkeys|help hotkeys|reset hotkeys|start hotkeys|stop hpersist "
    "hpexpire hpexpireat hpexpiretime hpttl hsetex httl increx msetex script|show trimslots "
    "vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim "
    "xcfgset xidmprecord xnack";

bool lacking_has_category(struct slice name)
{
    return slice_is_among(name, "array bloom cms cuckoo json search tdigest timeseries topk");
}

bool lacking_has(struct slice name)
{
    return slice_is_among(name, of_redis_7) || slice_is_among(name, of_newer_servers);
}
