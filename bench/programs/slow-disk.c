// Shows a folder at a mount point, and makes each call that a network file system sends to its server wait first.
// Reads, writes and attributes do not wait, since a client caches those. Arguments: folder, mount point, microseconds.
#define FUSE_USE_VERSION 312
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static useconds_t delay;

// The folder is the working directory.
static const char *local(const char *path) { return path[1] == '\0' ? "." : path + 1; }

static int answer(long result) { return result == -1 ? -errno : (int)result; }

static int on_getattr(const char *path, struct stat *facts, struct fuse_file_info *file) {
  return answer(file ? fstat(file->fh, facts) : lstat(local(path), facts));
}

static int on_read(const char *path, char *bytes, size_t size, off_t offset, struct fuse_file_info *file) {
  return answer(pread(file->fh, bytes, size, offset));
}

static int on_write(const char *path, const char *bytes, size_t size, off_t offset, struct fuse_file_info *file) {
  return answer(pwrite(file->fh, bytes, size, offset));
}

static int on_release(const char *path, struct fuse_file_info *file) { return answer(close(file->fh)); }

static int on_create(const char *path, mode_t mode, struct fuse_file_info *file) {
  usleep(delay);
  int descriptor = open(local(path), file->flags, mode);
  if (descriptor == -1) return -errno;
  file->fh = descriptor;
  return 0;
}

static int on_open(const char *path, struct fuse_file_info *file) { return on_create(path, 0, file); }

static int on_flush(const char *path, struct fuse_file_info *file) {
  usleep(delay);
  return 0;
}

static int on_truncate(const char *path, off_t size, struct fuse_file_info *file) {
  usleep(delay);
  return answer(file ? ftruncate(file->fh, size) : truncate(local(path), size));
}

static int on_utimens(const char *path, const struct timespec times[2], struct fuse_file_info *file) {
  usleep(delay);
  return answer(utimensat(AT_FDCWD, local(path), times, AT_SYMLINK_NOFOLLOW));
}

static int on_chmod(const char *path, mode_t mode, struct fuse_file_info *file) {
  usleep(delay);
  return answer(chmod(local(path), mode));
}

static int on_rename(const char *from, const char *to, unsigned int flags) {
  usleep(delay);
  return answer(renameat2(AT_FDCWD, local(from), AT_FDCWD, local(to), flags));
}

static int on_link(const char *from, const char *to) {
  usleep(delay);
  return answer(link(local(from), local(to)));
}

static int on_unlink(const char *path) {
  usleep(delay);
  return answer(unlink(local(path)));
}

static int on_mkdir(const char *path, mode_t mode) {
  usleep(delay);
  return answer(mkdir(local(path), mode));
}

static int on_rmdir(const char *path) {
  usleep(delay);
  return answer(rmdir(local(path)));
}

static int on_statfs(const char *path, struct statvfs *facts) {
  usleep(delay);
  return answer(statvfs(".", facts));
}

static int on_readdir(const char *path, void *list, fuse_fill_dir_t add, off_t offset, struct fuse_file_info *file,
                      enum fuse_readdir_flags flags) {
  usleep(delay);
  DIR *stream = opendir(local(path));
  if (!stream) return -errno;
  struct dirent *item;
  while ((item = readdir(stream))) add(list, item->d_name, NULL, 0, 0);
  return answer(closedir(stream));
}

// Programs tell files apart by their inode numbers.
static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config) {
  config->use_ino = 1;
  return NULL;
}

static const struct fuse_operations HANDLERS = {
    .chmod = on_chmod,     .create = on_create,   .flush = on_flush,       .getattr = on_getattr, .init = on_init,
    .link = on_link,       .mkdir = on_mkdir,     .open = on_open,         .read = on_read,       .readdir = on_readdir,
    .release = on_release, .rename = on_rename,   .rmdir = on_rmdir,       .statfs = on_statfs,   .unlink = on_unlink,
    .utimens = on_utimens, .write = on_write,     .truncate = on_truncate,
};

int main(int count, char **words) {
  if (count != 4) {
    fputs("usage: slow-disk FOLDER MOUNT-POINT MICROSECONDS\n", stderr);
    return 2;
  }
  delay = strtoul(words[3], NULL, 10);
  struct fuse_args arguments = FUSE_ARGS_INIT(1, words);
  struct fuse *fuse = fuse_new(&arguments, &HANDLERS, sizeof HANDLERS, NULL);
  if (!fuse || fuse_mount(fuse, words[2]) != 0 || fuse_daemonize(0) != 0 || chdir(words[1]) != 0) return 1;
  // With libfuse's ten threads, calls would wait for each other and not only for the delay.
  struct fuse_loop_config *loop = fuse_loop_cfg_create();
  fuse_loop_cfg_set_max_threads(loop, 128);
  return fuse_loop_mt(fuse, loop) != 0;
}
