/* The content store's database, and what of it is shared through Redis. */
#include "control/sip/css/css.h"

static const char *const migrations[] = {
    /* `request` is kept until it is answered, and only if the delivery is ours to repeat. */
    "CREATE TABLE deliveries (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE NOT NULL,"
    "  call_id TEXT, method TEXT, target TEXT, size INTEGER, expires INTEGER, status INTEGER,"
    "  remote TEXT, port INTEGER, transport TEXT, local TEXT, interface TEXT, binding INTEGER,"
    "  request BLOB);"
    "CREATE INDEX deliveries_by_expiry ON deliveries (expires);"
    "CREATE INDEX deliveries_by_source ON deliveries (remote, size);"
    "CREATE TABLE contents (id TEXT UNIQUE NOT NULL,"
    "  delivery INTEGER NOT NULL REFERENCES deliveries ON DELETE CASCADE,"
    "  type TEXT, sha1 TEXT, bytes BLOB);"
    "CREATE INDEX contents_by_delivery ON contents (delivery)",

    /* The api_device of a delivery, which outlasts its `binding`. Redis may bring it first. */
    "CREATE TABLE recipients (key TEXT PRIMARY KEY, expires INTEGER, user INTEGER, name INTEGER,"
    "  device INTEGER, asserted INTEGER) WITHOUT ROWID;"
    "CREATE INDEX recipients_by_expiry ON recipients (expires)",
};

#define DELIVERY_COLUMNS                                                                          \
    "call_id, method, target, size, status, remote, port, transport, local, interface, binding, " \
    "request"

const struct shared_kind css_kinds[] = {
    /*
     * With a row for each of its contents. Its id is this node's own. Whatever Redis says, one that
     * has ended does not begin again, and none goes before it expires.
     */
    [SHARED_DELIVERY] =
        {"delivery",
         "SELECT key, '' FROM deliveries WHERE key > ?1 ORDER BY key LIMIT ?3",
         "SELECT expires * 1000, " DELIVERY_COLUMNS
         ", contents.id, type, sha1, bytes FROM deliveries"
         " JOIN contents ON delivery = deliveries.id WHERE key = ?1 ORDER BY contents.id",
         {"INSERT INTO deliveries (key, expires, " DELIVERY_COLUMNS
          ") VALUES (?1, (?3 + 500) / 1000, ?4,?,?,?,?,?,?,?,?,?,?,?)"
          " ON CONFLICT (key) DO UPDATE SET expires = excluded.expires,"
          " status = iif(status > 0, status, ?8), request = iif(status > 0, NULL, ?15)",
          "INSERT OR IGNORE INTO contents SELECT ?16, id, ?17, ?18, ?19 FROM deliveries WHERE key "
          "= "
          "?1"},
         .weigh = "SELECT size FROM deliveries WHERE key = ?1"},
    [SHARED_RECIPIENT] =
        {"recipient",
         "SELECT key, '' FROM recipients WHERE key > ?1 ORDER BY key LIMIT ?3",
         "SELECT expires * 1000, user, name, device, asserted FROM recipients WHERE key = ?1",
         {"INSERT OR REPLACE INTO recipients VALUES (?1, (?3 + 500) / 1000, ?4,?,?,?)"},
         .is_detail = true},
    {0},
};

const struct store_format css_format = {
    {"content.db", 0x73776373, migrations, ARRAY_SIZE(migrations)}, "css", css_kinds};
