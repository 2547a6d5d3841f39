#include "control/sip/digest/users.h"

GString *digest_of(enum digest_algorithm algorithm, ...)
{
    g_autoptr(GChecksum) sum =
        g_checksum_new(algorithm == DIGEST_MD5 ? G_CHECKSUM_MD5 : G_CHECKSUM_SHA256);
    va_list parts;

    va_start(parts, algorithm);
    for (const char *part = va_arg(parts, const char *); part;) {
        g_checksum_update(sum, (const guchar *)part, -1);
        if ((part = va_arg(parts, const char *)))
            g_checksum_update(sum, (const guchar *)":", 1);
    }
    va_end(parts);
    return g_string_new(g_checksum_get_string(sum));
}

void users_set(const struct users *users, const char *user, const char *domain,
               const char *password)
{
    struct db *db = users->db;
    g_autofree char *name = g_strdup_printf("%s@%s", user, domain);
    g_autoptr(GString) md5 = digest_of(DIGEST_MD5, user, domain, password, NULL);
    g_autoptr(GString) sha256 = digest_of(DIGEST_SHA256, user, domain, password, NULL);
    g_autoptr(GString) full_md5 = digest_of(DIGEST_MD5, name, domain, password, NULL);
    g_autoptr(GString) full_sha256 = digest_of(DIGEST_SHA256, name, domain, password, NULL);

    user_cache_note_change(users->cache, user, domain);
    db_run(db, db_query(db, "INSERT OR REPLACE INTO users VALUES (?, ?, ?, ?)", "ssss", domain,
                        user, md5->str, sha256->str));
    db_run(db, db_query(db, "INSERT OR REPLACE INTO full_names VALUES (?, ?, ?, ?, ?)", "sssss",
                        domain, user, full_md5->str, full_sha256->str, md5->str));
}

bool users_remove(const struct users *users, const char *user, const char *domain)
{
    struct db *db = users->db;

    user_cache_note_change(users->cache, user, domain);
    db_run(db, db_query(db, "DELETE FROM full_names WHERE domain = ? AND user = ?", "ss", domain,
                        user));
    return db_run(db, db_query(db, "DELETE FROM users WHERE domain = ? AND user = ? RETURNING 1",
                               "ss", domain, user));
}

GString *users_hash(const struct users *users, const char *user, const char *domain,
                    enum digest_algorithm algorithm, bool full_name)
{
    struct db *db = users->db;
    GString *hash = NULL;

    if (!full_name && user_cache_find(users->cache, user, domain, algorithm, &hash))
        return hash;
    /* A node of an older release may have changed the password since, in `users` alone. */
    sqlite3_stmt *rows = db_query(
        db,
        full_name ? "SELECT full_names.md5, full_names.sha256 FROM full_names JOIN users"
                    " USING (domain, user) WHERE domain = ? AND user = ? AND basis = users.md5"
                  : "SELECT md5, sha256 FROM users WHERE domain = ? AND user = ?",
        "ss", domain, user);
    while (db_next(db, rows))
        hash = text_copy(db_bytes(rows, (int)algorithm));
    return hash;
}
