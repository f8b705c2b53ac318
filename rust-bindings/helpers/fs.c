// SPDX-License-Identifier: GPL-2.0

#include <linux/cred.h>
#include <linux/debugfs.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/namei.h>
#include <linux/poll.h>
#include <linux/statfs.h>
#include <linux/xattr.h>

#ifdef __BINDGEN__
const unsigned int GLUE_FMODE_READ = FMODE_READ;
const unsigned int GLUE_FMODE_WRITE = FMODE_WRITE;
const unsigned int GLUE_GFP_NOFAIL = GFP_KERNEL | __GFP_NOFAIL;
const unsigned int GLUE_LOOKUP_RCU = LOOKUP_RCU;
const unsigned int GLUE_POLL_READY = DEFAULT_POLLMASK;
const unsigned int GLUE_POLL_EVENT = DEFAULT_POLLMASK | EPOLLERR | EPOLLPRI;
#endif

void glue_mount_error(struct fs_context *fc, const char *text, int len)
{
	errorfc(fc, "%.*s", len, text);
}

bool glue_dir_emit_dots(struct file *file, struct dir_context *ctx)
{
	return dir_emit_dots(file, ctx);
}

struct kernfs_node *glue_find_in_sys_fs(const char *name)
{
	return kernfs_find_and_get(fs_kobj->sd, name);
}

bool glue_dir_emit(struct dir_context *ctx, const char *name, int len, u64 ino, unsigned int type)
{
	return dir_emit(ctx, name, len, ino, type);
}

struct dentry *glue_debugfs_dir(const char *name, struct dentry *parent)
{
	return debugfs_create_dir(name, parent);
}

void glue_debugfs_remove(struct dentry *dentry)
{
	debugfs_remove(dentry);
}

struct dentry *glue_debugfs_file(const char *name, umode_t mode, struct dentry *parent,
				 void *data, const struct file_operations *fops)
{
	return debugfs_create_file(name, mode, parent, data, fops);
}

bool glue_inode_is_new(struct inode *inode)
{
	return inode_state_read_once(inode) & I_NEW;
}

/* The types of an inode's hash and of its number differ between kernels. */
struct inode *glue_get_inode(struct super_block *sb, u64 hash, int (*test)(struct inode *, void *),
			     int (*set)(struct inode *, void *), void *data)
{
	return iget5_locked(sb, hash, test, set, data);
}

void glue_set_inode_number(struct inode *inode, u32 number)
{
	inode->i_ino = number;
}

void glue_inode_times(const struct inode *inode, struct timespec64 *times)
{
	times[0] = inode_get_atime(inode);
	times[1] = inode_get_mtime(inode);
	times[2] = inode_get_ctime(inode);
}

void glue_unhash_inode(struct inode *inode)
{
	remove_inode_hash(inode);
}

u32 glue_opener_euid(const struct file *file)
{
	return __kuid_val(file->f_cred->euid);
}

bool glue_caller_is_admin(void)
{
	return ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN);
}
