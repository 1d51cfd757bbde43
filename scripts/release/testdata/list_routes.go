package api

import (
	"fmt"
	"net/http"

	"github.com/go-chi/chi/v5"
	"google.golang.org/grpc"
)

func listRoutes(router chi.Routes, server *grpc.Server) {
	_ = chi.Walk(router, func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		fmt.Println("route", method, path)
		return nil
	})
	for service, info := range server.GetServiceInfo() {
		for _, method := range info.Methods {
			fmt.Println("route gRPC", "/"+service+"/"+method.Name)
		}
	}
	fmt.Println("all routes are listed")
}
