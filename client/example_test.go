package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/blobferry/blobferry/client"
)

// An application passes client.StorageQueue or client.ServiceBus in place of this queue, which only prints.
func ExampleSubmit() {
	queue := client.QueueFunc(func(_ context.Context, body []byte) error {
		fmt.Println(string(body))
		return nil
	})
	id, err := client.Submit(context.Background(), queue, client.Request{
		ID:      "audit-2025",
		Source:  "https://vault.blob.core.windows.net/archive/2025.tar",
		Tier:    client.Hot,
		KeepFor: 7 * 24 * time.Hour,
		ReplyTo: "audit-replies",
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("queued", id)
	// Output:
	// {"id":"audit-2025","source":"https://vault.blob.core.windows.net/archive/2025.tar","replyTo":"audit-replies","tier":"Hot","keepFor":"168h0m0s"}
	// queued audit-2025
}

func ExampleRequest_Encode() {
	_, err := client.Request{Tier: client.Archive}.Encode()
	fmt.Println(err)
	// Output: invalid request: source is missing
}

func ExampleDecodeResult() {
	result, err := client.DecodeResult([]byte(`{"id": "audit-2025", "outcome": "tiered", "code": "tierChanged", "keptUntil": "2026-01-12T09:30:00Z"}`))
	if err == nil {
		err = result.Err()
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.ID, "can be read until", result.KeptUntil.Format(time.DateOnly))
	// Output: audit-2025 can be read until 2026-01-12
}
