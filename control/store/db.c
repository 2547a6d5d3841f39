#include "control/store/db.h"

#include "control/store/db_files.h"
#include "control/store/db_vfs.h"

#define DAMAGED "it is damaged, and nothing more is written to it"

/* Closing would copy the log into the file, and delete the log. */
static void leave_as_it_is(struct db *db, bool leave)
{
    sqlite3_db_config(db->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, leave, NULL);
}

static void note_damage(struct db *db)
{
    if (!db->error)
        db->error = g_strdup(DAMAGED);
    if (db->damaged)
        return;
    db->damaged = true;
    leave_as_it_is(db, true);
    db_files_mark_damaged(sqlite3_db_filename(db->handle, "main"), true);
}

static void note_error(struct db *db)
{
    int code = sqlite3_errcode(db->handle);

    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB)
        note_damage(db);
    else if (!db->error)
        db->error = g_strdup(sqlite3_errmsg(db->handle));
}

static void run_script(struct db *db, const char *script)
{
    if (!db->error && sqlite3_exec(db->handle, script, NULL, NULL, NULL) != SQLITE_OK)
        note_error(db);
}

static void check_pages(struct db *db, const char *path)
{
    if (db->error || !db_files_want_check(path))
        return;
    /* Its findings may quote what is stored, so they are only counted. */
    if (db_run(db, db_query(db, "SELECT count(*) FROM pragma_quick_check WHERE quick_check <> 'ok'",
                            "")))
        note_damage(db);
    if (!db->error)
        db_files_mark_damaged(path, false);
    sqlite3_db_release_memory(db->handle);
}

static void migrate(struct db *db, const char *path, const struct db_format *format)
{
    int64_t application = db_run(db, db_query(db, "PRAGMA application_id", ""));
    int64_t version = db_run(db, db_query(db, "PRAGMA user_version", ""));
    int64_t tables = db_run(db, db_query(db, "SELECT count(*) FROM sqlite_schema", ""));

    if (!db->error &&
        (version < 0 || ((tables || version) && application != format->application_id)))
        db->error = g_strdup("it is not sipweir's");
    else if (!db->error && version > format->version)
        db->error =
            g_strdup_printf("it has format %d, from a newer sipweir; this one reads up to %d",
                            (int)version, format->version);

    check_pages(db, path);

    /* FULL: a commit is on disk when it returns. */
    run_script(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
                   "PRAGMA cache_size = -65536; PRAGMA journal_size_limit = 67108864");
    sqlite3_wal_autocheckpoint(db->handle, db_files_longest_log(path));
    for (; !db->error && version < format->version; version++) {
        g_autofree char *script = g_strdup_printf(
            "BEGIN; %s; PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
            format->migrations[version], format->application_id, (int)version + 1);
        run_script(db, script);
    }
}

static void finalize(void *statement)
{
    sqlite3_finalize(statement);
}

static void open_file(struct db *db, const char *path, const struct db_format *format, bool alone)
{
    *db = (struct db){.statements = g_hash_table_new_full(NULL, NULL, NULL, finalize),
                      .error = db_files_prepare(path, format->application_id)};
    if (db->error)
        return;
    if (sqlite3_open_v2(path, &db->handle, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, db_vfs()) !=
        SQLITE_OK) {
        note_error(db);
        return;
    }
    leave_as_it_is(db, true);
    sqlite3_busy_timeout(db->handle, 1000);
    if (alone)
        run_script(db, "PRAGMA locking_mode = EXCLUSIVE");
    migrate(db, path, format);
    leave_as_it_is(db, db->error);
}

bool db_open(struct db *db, const char *dir, const struct db_format *format, char **error)
{
    g_autofree char *path = g_build_filename(dir, format->file, NULL);

    /* Its count of allocations takes a lock. This has no effect once a file has been opened. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    open_file(db, path, format, false);
    /* On a full disk the log's index has no room. Without other readers it can be in memory. */
    if (db->error && db->handle && sqlite3_errcode(db->handle) == SQLITE_IOERR) {
        db_close(db);
        open_file(db, path, format, true);
    }
    if (!db->error)
        return true;
    *error = g_strdup_printf("cannot open %s: %s", path, db->error);
    db_close(db);
    return false;
}

void db_close(struct db *db)
{
    g_hash_table_unref(db->statements);
    sqlite3_close(db->handle);
    g_free(db->error);
}

static void bind_value(sqlite3_stmt *statement, int index, char type, va_list *args)
{
    char text[IP_TEXT_SIZE];

    if (type == 'i') {
        sqlite3_bind_int64(statement, index, va_arg(*args, int64_t));
    } else if (type == 's') {
        sqlite3_bind_text(statement, index, va_arg(*args, const char *), -1, SQLITE_STATIC);
    } else if (type == 'b') {
        struct str bytes = va_arg(*args, struct str);
        sqlite3_bind_blob(statement, index, bytes.p, (int)bytes.len, SQLITE_STATIC);
    } else {
        const struct ip_addr *addr = va_arg(*args, const struct ip_addr *);
        sqlite3_bind_text(statement, index,
                          ip_is_set(addr) ? g_strdup(ip_format(addr, text).p) : NULL, -1, g_free);
    }
}

sqlite3_stmt *db_query(struct db *db, const char *sql, const char *types, ...)
{
    sqlite3_stmt *statement = g_hash_table_lookup(db->statements, sql);
    va_list args;

    if (!statement) {
        if (sqlite3_prepare_v3(db->handle, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL) !=
            SQLITE_OK) {
            note_error(db);
            return NULL;
        }
        g_hash_table_insert(db->statements, (void *)sql, statement);
    }
    va_start(args, types);
    for (int i = 0; types[i]; i++)
        bind_value(statement, i + 1, types[i], &args);
    va_end(args);
    return statement;
}

bool db_next(struct db *db, sqlite3_stmt *rows)
{
    if (db->damaged && !sqlite3_stmt_readonly(rows))
        note_damage(db);
    /* After an error SQLite may have ended the transaction, and a write would stand alone. */
    int result = db->error ? SQLITE_DONE : sqlite3_step(rows);

    if (result == SQLITE_ROW)
        return true;
    if (result != SQLITE_DONE)
        note_error(db);
    sqlite3_reset(rows);
    return false;
}

int64_t db_run(struct db *db, sqlite3_stmt *rows)
{
    int64_t value = 0;

    while (db_next(db, rows))
        value = sqlite3_column_int64(rows, 0);
    return value;
}

struct ip_addr db_address(sqlite3_stmt *row, int column)
{
    struct ip_addr addr;
    return ip_parse(db_bytes(row, column), &addr) ? addr : (struct ip_addr){{0}};
}

struct sip_flow db_flow(sqlite3_stmt *row, int column)
{
    enum sip_transport transport = sip_transport_of(db_bytes(row, column + 2));

    return (struct sip_flow){.remote = db_address(row, column),
                             .port = (uint16_t)sqlite3_column_int(row, column + 1),
                             .transport = transport <= SIP_TLS ? transport : SIP_UDP,
                             .local = db_address(row, column + 3)};
}
