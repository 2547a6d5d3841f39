#include "control/sip/digest/users.h"

void users_set_hashes(const struct users *users, const char *user, const char *domain,
                      const struct hashes *hashes)
{
    struct db *db = users->db;

    user_cache_note_change(users->cache, user, domain);
    db_run(db, db_query(db, "INSERT OR REPLACE INTO users VALUES (?, ?, ?, ?)", "ssss", domain,
                        user, hashes->plain[DIGEST_MD5], hashes->plain[DIGEST_SHA256]));
    if (hashes->full_name[DIGEST_MD5])
        db_run(db, db_query(db, "INSERT OR REPLACE INTO full_names VALUES (?, ?, ?, ?, ?)", "sssss",
                            domain, user, hashes->full_name[DIGEST_MD5],
                            hashes->full_name[DIGEST_SHA256], hashes->plain[DIGEST_MD5]));
}

void users_set(const struct users *users, const char *user, const char *domain,
               const char *password)
{
    g_autofree char *name = g_strdup_printf("%s@%s", user, domain);
    g_autoptr(GString) md5 = digest_of(DIGEST_MD5, user, domain, password, NULL);
    g_autoptr(GString) sha256 = digest_of(DIGEST_SHA256, user, domain, password, NULL);
    g_autoptr(GString) full_md5 = digest_of(DIGEST_MD5, name, domain, password, NULL);
    g_autoptr(GString) full_sha256 = digest_of(DIGEST_SHA256, name, domain, password, NULL);

    users_set_hashes(users, user, domain,
                     &(struct hashes){{md5->str, sha256->str}, {full_md5->str, full_sha256->str}});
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

bool users_may_need_md5(const struct users *users, const char *domain)
{
    return db_run(users->db,
                  db_query(users->db, "SELECT 1 FROM md5_domains WHERE domain = ?", "s", domain));
}
