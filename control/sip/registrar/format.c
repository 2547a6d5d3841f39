/* The registrar's database, and what of it is shared through Redis. */
#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/registrar/refreshes.h"

static const char *const migrations[] = {
    "CREATE TABLE users (domain TEXT, user TEXT, md5 TEXT NOT NULL, sha256 TEXT NOT NULL,"
    "  PRIMARY KEY (domain, user)) WITHOUT ROWID;"
    "CREATE TABLE bindings (aor TEXT, key TEXT, uri TEXT NOT NULL, params TEXT NOT NULL,"
    "  path TEXT NOT NULL, call_id TEXT NOT NULL, cseq INTEGER, id INTEGER, expires INTEGER,"
    "  updated INTEGER, max_size INTEGER, fetches INTEGER, refused INTEGER,"
    "  remote TEXT, port INTEGER, transport TEXT, local TEXT,"
    "  PRIMARY KEY (aor, key)) WITHOUT ROWID",

    /* The hashes for the username "user@domain". `basis` is the md5 in `users` as they were made.
     */
    "CREATE TABLE full_names (domain TEXT, user TEXT, md5 TEXT NOT NULL, sha256 TEXT NOT NULL,"
    "  basis TEXT NOT NULL, PRIMARY KEY (domain, user)) WITHOUT ROWID;"
    "CREATE TABLE moves (key INTEGER PRIMARY KEY, expires INTEGER, made INTEGER, stamp INTEGER,"
    "  name INTEGER, listen_port INTEGER, remote TEXT, port INTEGER, transport TEXT, local TEXT);"
    "CREATE INDEX moves_by_expiry ON moves (expires)",

    "CREATE TABLE refreshes (serial INTEGER PRIMARY KEY, aor TEXT NOT NULL, key TEXT NOT NULL,"
    "  basis INTEGER, call_id TEXT NOT NULL, cseq INTEGER, id INTEGER, expires INTEGER,"
    "  updated INTEGER)",

    /* See user_import.h. `room` holds the space that the page's users will need. */
    "CREATE TABLE IF NOT EXISTS import_pages (id TEXT NOT NULL, number TEXT NOT NULL,"
    "  users TEXT NOT NULL, room BLOB, UNIQUE (id, number));"
    "CREATE TABLE IF NOT EXISTS imports (id TEXT PRIMARY KEY);"
    "CREATE TABLE IF NOT EXISTS md5_domains (domain TEXT PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TRIGGER IF NOT EXISTS note_md5_domain AFTER INSERT ON users"
    "  WHEN substr(new.sha256, 1, 1) = '-'"
    "  AND NOT EXISTS (SELECT 1 FROM md5_domains WHERE domain = new.domain)"
    "  BEGIN INSERT INTO md5_domains VALUES (new.domain); END",
};

#define BINDING_COLUMNS                                                                         \
    "uri, params, path, call_id, cseq, id, updated, max_size, fetches, refused, remote, port, " \
    "transport, local"

const struct shared_kind registrar_kinds[] = {
    [SHARED_USER] =
        {"user",
         "SELECT domain, user FROM users WHERE (domain, user) > (?, ?) ORDER BY 1, 2 LIMIT ?",
         "SELECT NULL, md5, sha256 FROM users WHERE domain = ? AND user = ?",
         {"INSERT OR REPLACE INTO users VALUES (?1, ?2, coalesce(?4, ''), coalesce(?5, ''))"},
         "DELETE FROM users WHERE domain = ? AND user = ?"},
    [SHARED_BINDING] =
        {"binding",
         "SELECT aor, key FROM bindings WHERE (aor, key) > (?, ?) ORDER BY 1, 2 LIMIT ?",
         "SELECT expires, " BINDING_COLUMNS " FROM bindings WHERE aor = ? AND key = ?",
         {"INSERT OR IGNORE INTO bindings (aor, key, expires, " BINDING_COLUMNS
          ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
          "UPDATE OR IGNORE bindings SET (expires, " BINDING_COLUMNS
          ") = (?3,?,?,?,?,?,?,?,?,?,?,?,?,?,?) WHERE aor = ?1 AND key = ?2"},
         "DELETE FROM bindings WHERE aor = ? AND key = ?",
         "SELECT count(*) FROM bindings WHERE aor = ? AND key = ?",
         bindings_tell_stored},
    [SHARED_FULL_NAME] =
        {"full-name",
         "SELECT domain, user FROM full_names WHERE (domain, user) > (?, ?) ORDER BY 1, 2 LIMIT ?",
         "SELECT NULL, md5, sha256, basis FROM full_names WHERE domain = ? AND user = ?",
         {"INSERT OR REPLACE INTO full_names VALUES (?1, ?2, coalesce(?4, ''), coalesce(?5, ''),"
          " coalesce(?6, ''))"},
         "DELETE FROM full_names WHERE domain = ? AND user = ?",
         .is_detail = true},
    [SHARED_MOVE] =
        {"move",
         "SELECT key, '' FROM moves WHERE key > iif(?1 = '', -9223372036854775808, CAST(?1 AS "
         "INTEGER)) ORDER BY key LIMIT ?3",
         "SELECT expires, made, stamp, name, listen_port, remote, port, transport, local FROM moves"
         " WHERE key = CAST(?1 AS INTEGER)",
         {"INSERT OR REPLACE INTO moves VALUES (CAST(?1 AS INTEGER), ?3,?,?,?,?,?,?,?,?)"},
         "DELETE FROM moves WHERE key = CAST(?1 AS INTEGER)",
         .changed = moves_tell_stored,
         .is_detail = true},
    [SHARED_IMPORT_PAGE] =
        {"import-page",
         "SELECT id, number FROM import_pages WHERE (id, number) > (?, ?) ORDER BY 1, 2 LIMIT ?",
         "SELECT NULL, users FROM import_pages WHERE id = ? AND number = ?",
         {"INSERT OR REPLACE INTO import_pages VALUES (?1, ?2, coalesce(?4, ''),"
          " zeroblob(length(?4)))"},
         "DELETE FROM import_pages WHERE id = ? AND number = ?",
         .is_detail = true},
    [SHARED_IMPORT] = {"import",
                       "SELECT id, '' FROM imports WHERE id > ?1 ORDER BY 1 LIMIT ?3",
                       "SELECT NULL, 1 FROM imports WHERE id = ?1",
                       {"INSERT OR IGNORE INTO imports SELECT ?1 WHERE ?4"},
                       "DELETE FROM imports WHERE id = ?1",
                       .is_detail = true},
    {0},
};

const struct store_format registrar_format = {
    {"registrar.db", 0x73777267, migrations, ARRAY_SIZE(migrations)},
    "registrar",
    registrar_kinds,
    .before_import = refreshes_fold_all};
