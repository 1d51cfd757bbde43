package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

const binary, shippedConfig = "bin/keytoll", "scripts/gateways/nginx.conf"

// site is three nodes, the API and nginx, all on loopback.
type site struct {
	url     string // nginx's
	keytoll *client.Client

	dir       string
	env       []string
	processes map[string]*exec.Cmd
	backend   *httptest.Server
}

// startSite returns a site that must be stopped, even after an error.
func startSite(ctx context.Context, webhook string) (s *site, err error) {
	s = &site{processes: map[string]*exec.Cmd{}}
	if s.dir, err = os.MkdirTemp("", "keytoll-example-"); err != nil {
		return s, err
	}
	addresses, err := freeAddresses(7)
	if err != nil {
		return s, err
	}
	apis, peers, front, token := addresses[:3], addresses[3:6], addresses[6], rand.Text()+rand.Text()
	urls := []string{"http://" + apis[0], "http://" + apis[1], "http://" + apis[2]}
	s.url, s.env = "http://"+front, []string{
		"KEYTOLL_URL=" + strings.Join(urls, ","), "KEYTOLL_TOKEN=" + token, "KEYTOLL_ADMIN_TOKEN=" + token,
		"KEYTOLL_CLUSTER_SECRET=" + rand.Text() + rand.Text(), "KEYTOLL_WEBHOOK_SECRET=whsec_" + (rand.Text() + rand.Text())[:32],
	}
	for i := range apis {
		name := fmt.Sprint("n", i+1)
		err = errors.Join(err, s.start(name, binary, "serve", "--name", name, "--data-dir", filepath.Join(s.dir, name),
			"--listen", apis[i], "--cluster-listen", peers[i], "--join", strings.Join(peers, ","), "--expect", "3",
			"--trusted-proxies", "127.0.0.1", "--webhook-url", webhook, "--webhook-events", client.EventThreshold))
	}
	if err != nil {
		return s, err
	}
	if s.keytoll, err = client.New(urls, token); err != nil {
		return s, err
	}
	s.backend = httptest.NewServer(chatAPI(s.keytoll))
	if err := s.startNginx(strings.NewReplacer("127.0.0.1:8420", apis[0], "127.0.0.1:8430", apis[1], "127.0.0.1:8440", apis[2],
		"127.0.0.1:3000", s.backend.Listener.Addr().String(), "listen 8080", "listen "+front)); err != nil {
		return s, err
	}
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		if _, err := s.keytoll.Statements(ctx, client.StatementFilter{}); err == nil {
			break
		}
	}
	return s, ctx.Err()
}

// freeAddresses looks below the ports that the system gives to outgoing connections.
func freeAddresses(count int) (addresses []string, _ error) {
	for port := 18420; port < 19420; port++ {
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			if addresses = append(addresses, l.Addr().String()); l.Close() == nil && len(addresses) == count {
				return addresses, nil
			}
		}
	}
	return nil, errors.New("there are too few free ports from 18420 up")
}

// startNginx runs the shipped file, with only its addresses changed.
func (s *site) startNginx(addresses *strings.Replacer) error {
	shipped, err := os.ReadFile(shippedConfig)
	if err != nil {
		return err
	}
	config := "daemon off; master_process off; pid nginx.pid; error_log stderr; events { worker_connections 2048; }\nhttp {\naccess_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path .;\n"
	}
	config += addresses.Replace(string(shipped)) + "}\n"
	if err := os.WriteFile(filepath.Join(s.dir, "nginx.conf"), []byte(config), 0o600); err != nil {
		return err
	}
	return s.start("nginx", "nginx", "-p", s.dir, "-c", "nginx.conf", "-e", "stderr")
}

func (s *site) start(name string, args ...string) error {
	p := exec.Command(args[0], args[1:]...)
	p.Env = s.env
	if err := p.Start(); err != nil {
		return err
	}
	s.processes[name] = p
	return nil
}

func (s *site) command(ctx context.Context, line string) (string, error) {
	p := exec.CommandContext(ctx, binary, strings.Fields(line)...)
	p.Env = s.env
	output, err := p.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("keytoll %s: %w: %s", line, err, output)
	}
	return string(output), nil
}

// tell runs commands, and shows them.
func (s *site) tell(ctx context.Context, lines []string) error {
	for _, line := range lines {
		log.Println("$ keytoll", line)
		if _, err := s.command(ctx, line); err != nil {
			return err
		}
	}
	return nil
}

// billed adds up the tokens in an owner's statements, and those of them that packs paid.
func (s *site) billed(ctx context.Context, owner string) (tokens, byPacks int64, _ error) {
	for st, err := range s.keytoll.AllStatements(ctx, client.StatementFilter{Owner: owner}) {
		if err != nil {
			return 0, 0, err
		}
		tokens, byPacks = tokens+st.Used["tokens"], byPacks+st.Limits["budget"].Packs
	}
	return tokens, byPacks, nil
}

func (s *site) killLeader(ctx context.Context) error {
	c, err := s.keytoll.Cluster(ctx)
	if err != nil {
		return err
	}
	for _, m := range c.Members {
		if m.Role == "leader" {
			log.Printf("Killing the leader, %s.", m.Name)
			return s.processes[m.Name].Process.Signal(syscall.SIGKILL)
		}
	}
	return errors.New("no node leads")
}

func (s *site) stop() {
	for _, p := range s.processes {
		_ = p.Process.Kill()
		_ = p.Wait() // it says that it was killed
	}
	if s.backend != nil {
		_ = s.backend.Listener.Close()
	}
	_ = os.RemoveAll(s.dir)
}
