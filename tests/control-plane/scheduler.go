package main

import (
	"os"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/util/uuid"
	"k8s.io/apiserver/pkg/server"
	"k8s.io/client-go/tools/cache"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"k8s.io/component-base/compatibility"
	logsapi "k8s.io/component-base/logs/api/v1"
	"k8s.io/kubernetes/cmd/kube-scheduler/app"
	"k8s.io/kubernetes/cmd/kube-scheduler/app/options"
)

// schedulerCommand is the stock kube-scheduler, with one difference when POD_NAME
// is set. Its lease identity starts with the host name, which in a cluster is the
// pod's name. Local replicas share a host name, so POD_NAME stands in for it.
func schedulerCommand() *cobra.Command {
	podName := os.Getenv("POD_NAME")
	if podName == "" {
		return app.NewSchedulerCommand()
	}
	opts := options.NewOptions()
	command := &cobra.Command{
		Use:  "kube-scheduler",
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return runSchedulerAs(podName, opts) },
	}
	for _, flags := range opts.Flags.FlagSets {
		command.Flags().AddFlagSet(flags)
	}
	return command
}

func runSchedulerAs(podName string, opts *options.Options) (err error) {
	if err = opts.ComponentGlobalsRegistry.Set(); err != nil {
		return err
	}
	gates := opts.ComponentGlobalsRegistry.FeatureGateFor(compatibility.DefaultKubeComponent)
	if err = logsapi.ValidateAndApply(opts.Logs, gates); err != nil {
		return err
	}
	if opts.InformerName, err = cache.NewInformerName("kube-scheduler"); err != nil {
		return err
	}
	ctx := server.SetupSignalContext()
	config, scheduler, err := app.Setup(ctx, opts)
	if err != nil {
		return err
	}
	if election := config.LeaderElection; election != nil {
		election.Lock.(*resourcelock.LeaseLock).LockConfig.Identity = podName + "_" + string(uuid.NewUUID())
	}
	return app.Run(ctx, config, scheduler)
}
