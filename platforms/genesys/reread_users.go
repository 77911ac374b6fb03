package genesys

import (
	"context"
	"slices"
	"strings"
)

const (
	presenceBulk = 50
	// listAbove is from how many named users on a listing of all is the cheaper way.
	listAbove = 50
)

// presence has the members that REST and events share.
type presence struct {
	Source     string `json:"source,omitempty"`
	Definition *struct {
		ID             string `json:"id"`
		SystemPresence string `json:"systemPresence"`
	} `json:"presenceDefinition"`
	Primary      *bool   `json:"primary,omitempty"`
	Message      *string `json:"message,omitempty"`
	ModifiedDate string  `json:"modifiedDate,omitempty"`
}

type routingStatus struct {
	Status    string `json:"status"`
	StartTime string `json:"startTime,omitempty"`
}

// users reads presence and routing status from the listing, and then one way or
// another for whomever that left out: its expansions are best-effort.
func (r *rereading) users(ctx context.Context) error {
	withPresence, withStatus := r.ids(presenceShape), r.ids(routingStatusShape)
	gotPresence, gotStatus := map[string]bool{}, map[string]bool{}
	wanted := max(len(withPresence), len(withStatus))
	if wanted > listAbove || wanted > 0 && len(r.p.patterns.wild[users]) > 0 {
		type user struct {
			entity
			Presence      presence
			RoutingStatus routingStatus
		}
		_, err := eachListed(ctx, r.p, background, "list users with their state", "/users?expand=presence,routingStatus&", maxPages, func(u user) {
			gotPresence[strings.ToLower(u.ID)] = r.presence(u.ID, u.Presence)
			gotStatus[strings.ToLower(u.ID)] = r.routingStatus(u.ID, u.RoutingStatus)
		})
		if err := r.tolerate(err); err != nil {
			return err
		}
	}
	lacking := func(ids []string, got map[string]bool) []string {
		return slices.DeleteFunc(ids, func(id string) bool { return got[strings.ToLower(id)] })
	}
	err := each(r, slices.Collect(slices.Chunk(lacking(withPresence, gotPresence), presenceBulk)), func(ids []string) error {
		var answers []struct {
			UserID string
			presence
		}
		if err := r.get(ctx, "read presences", "/users/presences/purecloud/bulk?id="+strings.Join(ids, ","), &answers); err != nil {
			return err
		}
		for _, a := range answers {
			r.presence(a.UserID, a.presence)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return each(r, lacking(withStatus, gotStatus), func(id string) error {
		var status routingStatus
		if err := r.get(ctx, "read a routing status", "/users/"+id+"/routingstatus", &status); err != nil {
			return err
		}
		r.routingStatus(id, status)
		return nil
	})
}

// presence emits p, if it is one. REST says "On Queue" where events say "ON_QUEUE".
func (r *rereading) presence(user string, p presence) bool {
	if p.Definition == nil {
		return false
	}
	p.Definition.SystemPresence = strings.ToUpper(strings.ReplaceAll(p.Definition.SystemPresence, " ", "_"))
	r.state(presenceShape, user, p)
	return true
}

// routingStatus emits s, if it is one. Events nest it, unlike REST.
func (r *rereading) routingStatus(user string, s routingStatus) bool {
	if s.Status == "" {
		return false
	}
	r.state(routingStatusShape, user, struct {
		RoutingStatus routingStatus `json:"routingStatus"`
	}{s})
	return true
}
