package devnet

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"syscall"
)

func listen(port int) (net.Listener, error) {
	return net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
}

func checkFree(port int) error {
	listener, err := listen(port)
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
	for i := range c.nodes() {
		if err := checkFree(c.port(i)); err != nil {
			return nil, c.portError(c.port(i), err)
		}
	}
	listener, err := listen(c.port(c.nodes()))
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
