package genesys

import (
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/rest"
)

const (
	// channelQuota is what one OAuth client may hold; one more evicts another.
	channelQuota = 20
	// maxChannels leaves a leader and a standby one channel each for a
	// replacement, and two to spare.
	maxChannels      = 8
	topicsPerChannel = 1000
	capacity         = maxChannels * topicsPerChannel

	pageSize = 100
	// maxPages lists as many users or queues as could ever be subscribed.
	maxPages = capacity / pageSize
)

// Plan expands * and spreads the topics over one feed per channel. A tenant
// that does not fit gets the feeds that do, and a failure with the numbers.
func (p *Platform) Plan(ctx context.Context) ([]platforms.Feed, error) {
	p.planning.Lock()
	defer p.planning.Unlock()
	class := background
	if p.shardOf == nil {
		class = repairing // nothing flows until the first plan is made
	}
	rejected := slices.Clone(p.patterns.invalid)
	whole, unlisted := true, 0
	for _, s := range []subject{queues, users} {
		if len(p.patterns.wild[s]) == 0 {
			continue
		}
		ids, total, err := p.list(ctx, class, s, maxPages)
		if fault.Reason(err) == platforms.Forbidden {
			whole = false
			for _, pattern := range p.patterns.wild[s] {
				rejected = append(rejected, platforms.Rejection{Topic: pattern.name, Reason: err.Error()})
			}
			continue
		}
		if err != nil {
			return p.currentFeeds(), err
		}
		// Pages shift when somebody is added or removed between two of them, so
		// an id is given up only when two listings in a row lack it.
		p.expanded[s], p.listed[s] = slices.Concat(ids, p.listed[s]), ids
		unlisted += (total - len(ids)) * p.patterns.cost(s)
	}
	subs := combine(p.patterns.expand(p.expanded))
	shards := p.shard(subs)
	needed := len(subs) + unlisted

	p.mu.Lock()
	p.whole = whole && needed <= capacity
	for i, topics := range shards {
		if i == len(p.feeds) {
			p.feeds = append(p.feeds, newFeed(p, i))
		}
		p.feeds[i].setPlan(topics, rejected)
		rejected = nil // the first feed reports what belongs to none
	}
	p.mu.Unlock()
	return p.currentFeeds(), checkCapacity(needed)
}

func checkCapacity(needed int) error {
	if needed <= capacity {
		return nil
	}
	return fault.New(platforms.OverCapacity,
		"the topics need %d subscriptions on %d channels, but %d fit (%d channels of %d): %d are left out",
		needed, channelsFor(needed), capacity, maxChannels, topicsPerChannel, needed-capacity)
}

func channelsFor(subscriptions int) int {
	return max((subscriptions+topicsPerChannel-1)/topicsPerChannel, 1)
}

func (p *Platform) currentFeeds() []platforms.Feed {
	p.mu.Lock()
	defer p.mu.Unlock()
	var feeds []platforms.Feed
	for _, f := range p.feeds {
		feeds = append(feeds, f)
	}
	return feeds
}

// shard returns each channel's topics. A subscription stays where it was, since
// moving it would lose or double events; a new one takes the first free place.
func (p *Platform) shard(subs []subscription) [][]topic {
	var (
		shards  [maxChannels][]topic
		load    [maxChannels]int
		used    = max(len(p.currentFeeds()), 1)
		shardOf = make(map[string]int, len(subs))
		fresh   []subscription
	)
	place := func(s subscription, i int) {
		shards[i] = append(shards[i], s.topics...)
		load[i]++
		shardOf[s.topics[0].key], used = i, max(used, i+1)
	}
	for _, s := range subs {
		if i, ok := p.shardOf[s.topics[0].key]; ok {
			place(s, i)
		} else {
			fresh = append(fresh, s)
		}
	}
	for _, s := range fresh {
		if i := slices.IndexFunc(load[:], func(n int) bool { return n < topicsPerChannel }); i >= 0 {
			place(s, i)
		}
	}
	p.shardOf = shardOf
	return shards[:used]
}

// idShape is an id that can stand in a topic or a URL as it is.
var idShape = regexp.MustCompile(`^[\w-]{1,64}$`)

// list returns the ids on the first pages, and how many there are in all.
func (p *Platform) list(ctx context.Context, class class, s subject, pages int) (ids []string, total int, err error) {
	type entity struct{ ID string }
	path := map[subject]string{users: "/users?", queues: "/routing/queues?"}[s]
	more, err := eachListed(ctx, p, class, "list "+string(s), path, pages, func(e entity) {
		if idShape.MatchString(e.ID) {
			ids = append(ids, e.ID)
		}
	})
	return ids, len(ids) + more, err
}

// eachListed visits the entities on the first pages of a listing and returns how
// many more there are. It counts pages itself and follows no link.
func eachListed[E any](ctx context.Context, p *Platform, class class, what, path string, pages int, visit func(E)) (more int, err error) {
	seen := 0
	for number := 1; ; number++ {
		var page struct {
			Entities         []E
			Total, PageCount int32
			NextURI          string
		}
		r := rest.Request{What: what, Path: fmt.Sprintf("%spageSize=%d&pageNumber=%d", path, pageSize, number)}
		if err := p.rest.JSON(ctx, p.paced(class, r), &page); err != nil {
			return 0, err
		}
		// Taking any 200 for an empty listing would unsubscribe everybody.
		if page.Entities == nil || len(page.Entities) > pageSize {
			return 0, fault.New(platforms.Unreachable, "%s: the answer is not a page of at most %d entities", what, pageSize)
		}
		for _, e := range page.Entities {
			visit(e)
		}
		seen += len(page.Entities)
		if len(page.Entities) == 0 || number >= int(page.PageCount) && page.NextURI == "" {
			return 0, nil
		}
		if number == pages {
			return max(int(page.Total)-seen, 1), nil
		}
	}
}
