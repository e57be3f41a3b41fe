// Command oracle answers with Kubernetes' own functions, for Stowage's tests to compare with.
// It reads JSON questions and writes one line for each: the answer, or null for a refusal.
package main

import (
	"encoding/json"
	"log"
	"os"
	"time"

	v1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	helpers "k8s.io/component-helpers/resource"
)

type question struct {
	Quantity *string
	Duration *string
	Selector *metav1.LabelSelector
	Pod      *v1.Pod
	Devices  *devices
}

func main() {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for in.More() {
		var asked question
		if err := in.Decode(&asked); err != nil {
			log.Fatal(err)
		}
		if err := out.Encode(answer(asked)); err != nil {
			log.Fatal(err)
		}
	}
}

func answer(asked question) any {
	switch {
	case asked.Quantity != nil:
		if quantity, err := resource.ParseQuantity(*asked.Quantity); err == nil && quantity.Sign() >= 0 {
			return []int64{quantity.MilliValue(), quantity.Value()}
		}
	case asked.Duration != nil:
		if duration, err := time.ParseDuration(*asked.Duration); err == nil && duration >= 0 {
			return duration.Nanoseconds()
		}
	case asked.Selector != nil:
		if _, err := metav1.LabelSelectorAsSelector(asked.Selector); err == nil {
			return true
		}
	case asked.Pod != nil:
		return requests(asked.Pod)
	case asked.Devices != nil:
		return asked.Devices.allocate()
	}
	return nil
}

// requests uses the options that kube-scheduler does with its default feature gates.
func requests(pod *v1.Pod) map[v1.ResourceName]int64 {
	bound := pod.Spec.NodeName != ""
	options := helpers.PodResourcesOptions{UseStatusResources: bound}
	options.InPlacePodLevelResourcesVerticalScalingEnabled = bound
	amounts := map[v1.ResourceName]int64{v1.ResourcePods: 1}
	for name, quantity := range helpers.PodRequests(pod, options) {
		switch {
		case quantity.IsZero():
		case name == v1.ResourceCPU:
			amounts[name] = quantity.MilliValue()
		default:
			amounts[name] = quantity.Value()
		}
	}
	return amounts
}
