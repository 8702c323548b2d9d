// Command greeter is the service that the demo rolls out. It answers with the
// greeting.txt of its release, and with an error if the release has none.
//
//	greeter ADDRESS        serve
//	greeter get ADDRESS    print what a greeter answers
//	greeter port           print a free port
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"time"
)

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == "port":
		err = printFreePort()
	case len(args) == 2 && args[0] == "get":
		err = get(args[1])
	case len(args) == 1:
		err = serve(args[0])
	default:
		log.Fatal("usage: greeter ADDRESS | get ADDRESS | port")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func serve(address string) (err error) {
	server := &http.Server{Addr: address, Handler: http.HandlerFunc(greet), ReadHeaderTimeout: time.Minute}
	for range 100 { // the release before may still hold the port
		err = server.ListenAndServe()
		time.Sleep(50 * time.Millisecond)
	}
	return err
}

func greet(w http.ResponseWriter, _ *http.Request) {
	greeting, err := os.ReadFile("greeting.txt")
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	_, _ = w.Write(greeting)
}

func get(address string) error {
	response, err := http.Get("http://" + address)
	for tries := 0; err != nil && tries < 100; tries++ { // it may be starting
		time.Sleep(50 * time.Millisecond)
		response, err = http.Get("http://" + address)
	}
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}

func printFreePort() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println(listener.Addr().(*net.TCPAddr).Port)
	return listener.Close()
}
