/* What a commit has written is in the files, though its writes are gathered on the way. */
#include <criterion/criterion.h>
#include <glib/gstdio.h>

#include "control/store/db.h"

#define ADD_ROWS                                                                   \
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?) " \
    "INSERT INTO rows SELECT randomblob(3000) FROM n"
#define COUNT_ROWS "SELECT count(*) FROM rows WHERE length(CAST(bytes AS BLOB)) = 3000"

static void add_rows(struct db *db, int64_t count, const char *end)
{
    db_run(db, db_query(db, "BEGIN", ""));
    int64_t before = db_run(db, db_query(db, COUNT_ROWS, ""));
    db_run(db, db_query(db, ADD_ROWS, "i", count));
    cr_assert_eq(db_run(db, db_query(db, COUNT_ROWS, "")), before + count);
    db_run(db, db_query(db, end, ""));
    cr_assert_null(db->error, "%s", db->error);
}

Test(db, another_reader_finds_each_commit_and_no_rollback)
{
    static const char *const migrations[] = {"CREATE TABLE rows (bytes BLOB)"};
    static const struct db_format format = {"test.db", 1, migrations, 1};
    g_autofree char *dir = g_dir_make_tmp("sipweir-XXXXXX", NULL);
    g_autofree char *path = g_build_filename(dir, format.file, NULL);
    char *error = NULL;
    struct db writer;
    struct db reader;
    int64_t total = 0;

    cr_assert(db_open(&writer, dir, &format, &error) && db_open(&reader, dir, &format, &error));
    /* So that pages go to the log, and are read back, before their commit. */
    db_run(&writer, db_query(&writer, "PRAGMA cache_size = 10", ""));
    for (int64_t count = 1; count < 300; count *= 3) {
        add_rows(&writer, count + 20, "ROLLBACK");
        add_rows(&writer, count, "COMMIT");
        total += count;
        cr_assert_eq(db_run(&reader, db_query(&reader, COUNT_ROWS, "")), total);
    }
    db_close(&reader);
    db_close(&writer);
    cr_assert(g_unlink(path) == 0 && g_rmdir(dir) == 0);
}
