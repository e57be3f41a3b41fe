package main

import (
	"context"
	"fmt"
	"log"

	v1 "k8s.io/api/core/v1"
	resourceapi "k8s.io/api/resource/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/dynamic-resource-allocation/cel"
	"k8s.io/dynamic-resource-allocation/structured"
)

// devices are one node's, with the claims that come to it in turn.
type devices struct {
	Node    *v1.Node
	Classes classes
	Slices  []*resourceapi.ResourceSlice
	Claims  []*resourceapi.ResourceClaim
}

type classes []*resourceapi.DeviceClass

// The features that kube-scheduler has with its default feature gates.
var features = structured.Features{
	AdminAccess:            true,
	ConsumableCapacity:     true,
	DeviceBindingAndStatus: true,
	DeviceTaints:           true,
	PartitionableDevices:   true,
	PrioritizedList:        true,
}

var programs = cel.NewCache(100, cel.Features{EnableConsumableCapacity: true})

// allocate answers for each claim with its allocation, with false if it does not fit, or with the
// allocator's error.
func (d *devices) allocate() []any {
	state := structured.AllocatedState{
		AllocatedDevices:         sets.New[structured.DeviceID](),
		AllocatedSharedDeviceIDs: sets.New[structured.SharedDeviceID](),
		AggregatedCapacity:       structured.NewConsumedCapacityCollection(),
	}
	var answers []any
	for _, claim := range d.Claims {
		allocator, err := structured.NewAllocator(context.Background(), features, state, d.Classes, d.Slices, programs)
		if err != nil {
			log.Fatal(err)
		}
		results, err := allocator.Allocate(context.Background(), d.Node, []*resourceapi.ResourceClaim{claim})
		switch {
		case err != nil:
			answers = append(answers, err.Error())
		case results == nil:
			answers = append(answers, false)
		default:
			answers = append(answers, results[0])
			record(state, results[0])
		}
	}
	return answers
}

func record(state structured.AllocatedState, allocation resourceapi.AllocationResult) {
	for _, result := range allocation.Devices.Results {
		id := structured.MakeDeviceID(result.Driver, result.Pool, result.Device)
		if result.ShareID == nil {
			state.AllocatedDevices.Insert(id)
			continue
		}
		state.AllocatedSharedDeviceIDs.Insert(structured.MakeSharedDeviceID(id, result.ShareID))
		state.AggregatedCapacity.Insert(structured.NewDeviceConsumedCapacity(id, result.ConsumedCapacity))
	}
}

func (c classes) List() ([]*resourceapi.DeviceClass, error) {
	return c, nil
}

func (c classes) Get(name string) (*resourceapi.DeviceClass, error) {
	for _, class := range c {
		if class.Name == name {
			return class, nil
		}
	}
	return nil, fmt.Errorf("there is no class %s", name)
}
