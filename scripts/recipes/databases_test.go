//go:build recipes && linux

package recipes

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// nobody runs the servers if the test is root, which they refuse to be.
const nobody = 65534

// database is a server that listens only on a socket in its own folder.
type database struct {
	t   *testing.T
	dir string
	// env leads a client to that socket. It inherits nothing that could name another server.
	env []string
	// client runs the SQL on its standard input, and fails if any of it does.
	client string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDatabase(t *testing.T, client string) *database {
	dir, err := os.MkdirTemp("", "keytoll-db-") // nobody cannot enter a t.TempDir
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	if os.Geteuid() == 0 {
		must(t, os.Chown(dir, nobody, nobody))
	}
	path := filepath.Dir(testbed.Binary(t)) + ":" + dir + ":" + os.Getenv("PATH")
	return &database{t: t, dir: dir, env: []string{"HOME=" + dir, "PATH=" + path}, client: client}
}

func startPostgreSQL(t *testing.T) *database {
	d := newDatabase(t, `psql "$DATABASE_URL" --quiet --set ON_ERROR_STOP=1`)
	d.env = append(d.env, "DATABASE_URL=postgresql://postgres@/postgres?host="+d.dir)
	if out, err := d.server("initdb", "--pgdata=data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	// In a zone other than UTC, a time that is read in the wrong zone shows.
	d.start(syscall.SIGINT, "postgres", "-D", "data", "-k", d.dir, "-F", "-c", "listen_addresses=", "-c", "timezone=Asia/Kolkata")
	return d
}

func startMariaDB(t *testing.T) *database {
	d := newDatabase(t, "mysql --default-character-set=utf8mb4")
	socket, data := filepath.Join(d.dir, "socket"), filepath.Join(d.dir, "data")
	must(t, os.WriteFile(filepath.Join(d.dir, ".my.cnf"), []byte("[client]\nprotocol=socket\nsocket="+socket+"\n"), 0o600))
	client, err := exec.LookPath("mariadb") // newer packages no longer have it under the name mysql
	must(t, err)
	must(t, os.Symlink(client, filepath.Join(d.dir, "mysql")))
	must(t, d.server("mkdir", data).Run())
	d.start(syscall.SIGTERM, "mariadbd", "--no-defaults", "--datadir="+data, "--socket="+socket, "--skip-networking", "--skip-grant-tables",
		"--innodb-log-file-size=8M", "--character-set-server=utf8mb4", "--default-time-zone=+05:30")
	return d
}

func (d *database) server(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = d.dir, d.env, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return cmd
}

// start returns once the server answers. It gets the signal stop when the test ends.
func (d *database) start(stop os.Signal, name string, args ...string) {
	cmd := d.server(name, args...)
	cmd.Stderr = d.t.Output()
	must(d.t, cmd.Start())
	d.t.Cleanup(func() {
		_ = cmd.Process.Signal(stop) // Wait reports a server that had ended
		must(d.t, cmd.Wait())
	})
	testbed.Eventually(d.t, func() error { return d.shell("echo 'select 1' | " + d.client) })
}

// load runs a file of SQL.
func (d *database) load(path string) {
	path, err := filepath.Abs(path)
	must(d.t, err)
	must(d.t, d.shell(d.client+` < "$SQL"`, "SQL="+path))
}

// shell runs commands in the database's folder, up to the first that fails.
func (d *database) shell(commands string, env ...string) error {
	cmd := exec.CommandContext(d.t.Context(), "bash", "--norc", "-euo", "pipefail", "-c", commands)
	cmd.Dir, cmd.Env = d.dir, append(env, d.env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s\n%w\n%s", commands, err, out)
	}
	return nil
}
