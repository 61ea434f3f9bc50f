package devnet

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"syscall"
)

const loopback = "127.0.0.1"

func listen(host string, port int) (net.Listener, error) {
	return net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
}

// exposed reports whether other machines may reach the nodes' JSON-RPC.
func (c *Config) exposed() bool {
	return !net.ParseIP(c.Host).IsLoopback() && !strings.EqualFold(c.Host, "localhost")
}

// localURL returns the URL by which this machine reaches a node that listens at another.
func localURL(listening *url.URL) string {
	if net.ParseIP(listening.Hostname()).IsUnspecified() {
		return "http://" + net.JoinHostPort(loopback, listening.Port())
	}
	return listening.String()
}

// checkFree returns an error unless a node could listen on a port.
func (c *Config) checkFree(port int) error {
	listener, err := listen(c.Host, port)
	if err != nil {
		return err
	}
	return listener.Close()
}

// port returns the port of node i. The dashboard comes after the last node.
func (c *Config) port(i int) int {
	if c.Port == 0 {
		return 0
	}
	return c.Port + i
}

// claimPorts checks that the nodes' ports are free, and listens on the dashboard's.
func (c *Config) claimPorts() (net.Listener, error) {
	if err := c.checkFree(0); err != nil {
		return nil, fmt.Errorf("--host: %w", err)
	}
	for i := range c.nodes() {
		if err := c.checkFree(c.port(i)); err != nil {
			return nil, c.portError(c.port(i), err)
		}
	}
	listener, err := listen(loopback, c.port(c.nodes()))
	if err != nil {
		return nil, c.portError(c.port(c.nodes()), err)
	}
	return listener, nil
}

func (c *Config) portError(port int, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("port %d is in use", port)
	}
	return fmt.Errorf("%w: this devnet needs ports %d to %d; move them with --port, or let --port 0 pick free ones", err, c.Port, c.port(c.nodes()))
}
